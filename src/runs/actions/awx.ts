import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import { readAnswers } from "../../awx/launch/answers.ts";
import { argumentOf, contextParameters, reportsOf } from "../../awx/launch/run-state.ts";
import {
  DESCRIPTOR_ANNOTATION,
  type Descriptor,
  descriptorOf,
  ENTRYPOINT,
  LAUNCH_PARAMETER,
  type NodeDescriptor,
  PASSWORDS_KEY,
  passwordsSecretOf,
} from "../../awx/model/descriptor.ts";
import { pack, unpack } from "../../awx/model/encoding.ts";
import { kubernetesLabels } from "../../awx/model/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import type { Step } from "../step.ts";
import { stepsOf } from "../steps.ts";
import { RunError, withArguments } from "../workflow.ts";
import type { Launch, Source } from "./source.ts";

interface AwxRun {
  readonly workflow: KubeObject;
  /** The password answers as JSON. They go in the run's Secret, never in the run. */
  readonly passwords?: string;
}

/** This much, with the runner and the artifacts, fits the 128 KiB in which Argo hands a pod its template. */
const MAX_LAUNCH_BYTES = 24_000;
const SECRETS = { apiVersion: "v1", kind: "Secret" } as const;

export function awxTemplateOf({ object, template }: Source): Descriptor | undefined {
  return descriptorOf(template ?? object);
}

export function refuseEntrypoint({ name }: Descriptor, entrypoint: string | undefined): void {
  if (entrypoint === undefined || entrypoint === ENTRYPOINT) return;
  throw new RunError(
    "invalid",
    `"${name}" is an AWX template, and always starts at its beginning: another entrypoint could skip an approval.`,
  );
}

/** Adds the launch's values to a run of the template. Throws one error that lists every invalid value. */
export function awxRunFor(run: KubeObject, template: Descriptor, { source, values, entrypoint, user }: Launch): AwxRun {
  refuseEntrypoint(template, entrypoint);
  const context = contextParameters(user, [], new Map());
  if (source.template) {
    if (Object.keys(values).length === 0) return { workflow: withParameters(run, template, context) };
    throw new RunError("invalid", `A schedule runs with its own values. To give others, start "${template.name}".`);
  }
  const { launch, passwords, labels, faults } = readAnswers(template, values);
  if (faults.length > 0) throw new RunError("invalid", faults.join("\n"));
  const packed = pack(launch);
  if (packed.length > MAX_LAUNCH_BYTES) {
    throw new RunError(
      "invalid",
      `The values take ${packed.length} bytes compressed, and the limit is ${MAX_LAUNCH_BYTES}.`,
    );
  }
  const metadata = { ...run.metadata, labels: { ...run.metadata.labels, ...kubernetesLabels(labels) } };
  return {
    workflow: withParameters({ ...run, metadata }, template, new Map([[LAUNCH_PARAMETER, packed], ...context])),
    passwords: Object.keys(passwords).length > 0 ? JSON.stringify(passwords) : undefined,
  };
}

/** Sets the parameters, and annotates the template's nodes, which Argo copies only when it picks the run up. */
function withParameters(run: KubeObject, template: Descriptor, given: ReadonlyMap<string, string>): KubeObject {
  const { entrypoint: _, ...spec } = fieldsAt(run, "spec");
  const annotations = { ...run.metadata.annotations, [DESCRIPTOR_ANNOTATION]: pack(template) };
  return { ...run, metadata: { ...run.metadata, annotations }, spec: withArguments(spec, given) };
}

/** Gives the copy of an AWX run its passwords and, with `fromFailed`, the nodes that succeeded. */
export async function awxRelaunch(
  client: KubeClient,
  earlier: KubeObject,
  copy: KubeObject,
  user: string,
  fromFailed?: boolean,
): Promise<AwxRun | undefined> {
  const before = descriptorOf(earlier);
  const name = textAt(earlier, "spec", "workflowTemplateRef", "name");
  if (!before || !name) return undefined;
  const { namespace } = earlier.metadata;
  const target = { apiVersion: ARGO_API_VERSION, kind: "WorkflowTemplate", namespace, name };
  const live = await client.get(target).catch((error) => ignoreStatus(403)(error) ?? earlier);
  const template = live && descriptorOf(live);
  if (!template) throw new RunError("not-found", `The template "${before.name}" no longer exists.`);
  const launch = unpack(argumentOf(earlier.spec, LAUNCH_PARAMETER));
  refuseNewQuestions(before, template, Object.keys(fieldsAt(launch, "extra_vars")));
  const kept = fromFailed ? succeededPaths(before.nodes, template.nodes, stepsOf(earlier)) : [];
  return {
    workflow: withParameters(copy, template, contextParameters(user, kept, reportsOf(earlier))),
    passwords: listAt(launch, "passwords").length > 0 ? await readPasswords(client, earlier) : undefined,
  };
}

function refuseNewQuestions(before: Descriptor, now: Descriptor, answered: readonly string[]): void {
  const known = [...answered, ...before.survey.filter(({ required }) => required).map(({ variable }) => variable)];
  const added = now.survey.find(({ required, variable }) => required && !known.includes(variable));
  if (added) throw new RunError("conflict", `The survey now requires "${added.variable}". Start "${now.name}" anew.`);
}

/** Returns the paths of the nodes that succeeded and whose definition still runs the same thing. */
function succeededPaths(
  before: readonly NodeDescriptor[],
  now: readonly NodeDescriptor[],
  steps: readonly Step[],
): string[] {
  return now.flatMap(({ id, task, kind, name, nodes = [] }) => {
    const old = before.find((node) => node.task === task && node.kind === kind && node.name === name);
    const step = old && steps.find((candidate) => candidate.name === id);
    if (!step) return [];
    const inner = succeededPaths(old.nodes ?? [], nodes, step.children).map((path) => `${task}_${path}`);
    return step.status === "successful" ? [task, ...inner] : inner;
  });
}

/** Creates a Secret that the run owns, so that Kubernetes deletes it with the run. */
export async function storePasswords(client: KubeClient, run: KubeObject, passwords: string): Promise<void> {
  const { name, namespace, uid = "" } = run.metadata;
  const ownerReferences = [{ apiVersion: run.apiVersion, kind: run.kind, name, uid }];
  const secret = {
    ...SECRETS,
    metadata: { name: passwordsSecretOf(uid), namespace, ownerReferences },
    immutable: true,
    data: { [PASSWORDS_KEY]: Buffer.from(passwords).toString("base64") },
  };
  await client.create(secret, { attempts: 5 }).catch(ignoreStatus(409));
}

async function readPasswords(client: KubeClient, { metadata }: KubeObject): Promise<string> {
  const { name, namespace, uid = "" } = metadata;
  const secret = await client.get({ ...SECRETS, namespace, name: passwordsSecretOf(uid) });
  const encoded = textAt(secret, "data", PASSWORDS_KEY);
  if (encoded) return Buffer.from(encoded, "base64").toString();
  throw new RunError("conflict", `The Secret with the passwords of run ${name} is gone. Start its template anew.`);
}
