import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import { argumentOf, keeping, reportsOf, unpacked } from "../../awx/launch/run-state.ts";
import { type Descriptor, descriptorOf, LAUNCH_PARAMETER, type NodeDescriptor } from "../../awx/model/descriptor.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { RunError } from "../run-error.ts";
import type { Step } from "../step.ts";
import { stepsOf } from "../steps.ts";
import { type AwxRun, withParameters } from "./awx-launch.ts";
import { readPasswords } from "./awx-passwords.ts";
import type { Relaunch } from "./submit.ts";

/** The copy of an earlier run, with its passwords and, from the failed nodes, with what succeeded. */
export async function awxRelaunch(
  client: KubeClient,
  earlier: KubeObject,
  copy: KubeObject,
  { user, fromFailed }: Relaunch,
): Promise<AwxRun | undefined> {
  const before = descriptorOf(earlier);
  const name = textAt(earlier, "spec", "workflowTemplateRef", "name");
  if (!before || !name) return undefined;
  const target = {
    apiVersion: ARGO_API_VERSION,
    kind: "WorkflowTemplate",
    namespace: earlier.metadata.namespace,
    name,
  };
  const live = await client.get(target).catch((error) => ignoreStatus(403)(error) ?? earlier);
  const template = live && descriptorOf(live);
  if (!template) throw new RunError("not-found", `The template "${before.name}" no longer exists.`);
  const launch = unpacked(argumentOf(earlier.spec, LAUNCH_PARAMETER));
  refuseNewQuestions(before, template, Object.keys(fieldsAt(launch, "extra_vars")));
  const kept = fromFailed ? succeeded(before.nodes, template.nodes, stepsOf(earlier)) : [];
  return {
    workflow: withParameters(copy, template, keeping(user, kept, reportsOf(earlier))),
    passwords: listAt(launch, "passwords").length > 0 ? await readPasswords(client, earlier) : undefined,
  };
}

function refuseNewQuestions(before: Descriptor, now: Descriptor, answered: readonly string[]): void {
  const known = [...answered, ...before.survey.filter(({ required }) => required).map(({ variable }) => variable)];
  const added = now.survey.find(({ required, variable }) => required && !known.includes(variable));
  if (added) throw new RunError("conflict", `The survey now requires "${added.variable}". Start "${now.name}" anew.`);
}

/** The paths of the nodes that succeeded, and still run what they ran then. */
function succeeded(
  before: readonly NodeDescriptor[],
  now: readonly NodeDescriptor[],
  steps: readonly Step[],
): string[] {
  return now.flatMap(({ id, task, kind, name, nodes = [] }) => {
    const old = before.find((node) => node.task === task && node.kind === kind && node.name === name);
    const step = old && steps.find((candidate) => candidate.name === id);
    if (!step) return [];
    const inner = succeeded(old.nodes ?? [], nodes, step.children).map((path) => `${task}_${path}`);
    return step.status === "successful" ? [task, ...inner] : inner;
  });
}
