import { type Command, InvalidArgumentError } from "commander";
import { CodedError, hasCode } from "../../../lib/errors.ts";
import type { KubeObject } from "../../../model/object.ts";
import { awaitRun, detailOf } from "../../../runs/read.ts";
import type { Step } from "../../../runs/step.ts";
import { allSteps, stepsOf } from "../../../runs/steps.ts";
import type { RunRef } from "../../../runs/workflow.ts";
import { describeInput, formatElapsed, formatStatus, oneLine, printRun } from "../../output/runs.ts";
import { outputOption, print, printProgress } from "../../output/terminal.ts";
import { type ClusterOptions, openSession, type Session, withClusterOptions } from "../../shared/cluster.ts";

export type Assignments = Readonly<Record<string, string>>;

export function withRunArgument(command: Command): Command {
  return withClusterOptions(command.argument("<run>", "the run's name")).addOption(outputOption());
}

export function openRun(name: string, options: ClusterOptions): Session & { readonly ref: RunRef } {
  const session = openSession(options);
  return { ...session, ref: { namespace: session.namespace, name } };
}

/** Collects the values of a NAME=VALUE flag that repeats. The last value of a name wins. */
export function addAssignment(text: string, earlier: Assignments = {}): Assignments {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Write NAME=VALUE.");
  return { ...earlier, [text.slice(0, equals)]: text.slice(equals + 1) };
}

export interface WaitOptions extends ClusterOptions {
  readonly wait?: boolean;
}

/** Prints a new run's name or, with `--wait`, its progress and then its result. */
export async function reportLaunch(
  session: Session,
  created: KubeObject,
  { wait, output }: WaitOptions,
): Promise<void> {
  if (!wait && output === "text") return print(created.metadata.name);
  const run = await detailOf(session.client, wait ? await showProgress(session, created) : created);
  printRun(run, output);
  if (wait && run.status !== "successful") process.exitCode = 1;
}

/** Returns the run as it ended: Argo may delete it straight afterwards. */
export async function showProgress({ client, namespace, signal }: Session, first: KubeObject): Promise<KubeObject> {
  const ref = { namespace, name: first.metadata.name };
  printProgress(`Waiting for run ${ref.name}.`);
  const shown = new Map<string, string>();
  let latest = first;
  const onChange = (workflow: KubeObject): void => {
    latest = workflow;
    for (const step of allSteps(stepsOf(workflow))) {
      const state = `${step.status} ${step.message}`;
      if (shown.get(step.id) !== state) printProgress(progressOf(ref, step));
      shown.set(step.id, state);
    }
  };
  await awaitRun(client, ref, signal, onChange).catch((error) => {
    throw hasCode(error, "interrupted")
      ? new CodedError("interrupted", `Interrupted. Run ${ref.name} goes on.`, { cause: error })
      : error;
  });
  return latest;
}

function progressOf({ namespace, name }: RunRef, step: Step): string {
  const taken = step.finishedAt && step.status !== "skipped" ? ` after ${formatElapsed(step)}` : "";
  const line = `${oneLine(step.id)}: ${formatStatus(step.status)}${taken}${step.message ? `: ${oneLine(step.message)}` : ""}`;
  if (step.status !== "waiting") return line;
  const node = /^[\w./-]+$/.test(step.id) ? step.id : `'${oneLine(step.id).replaceAll("'", "'\\''")}'`;
  const asks = (step.approval?.inputs ?? []).map((input) => `\n  It asks for ${describeInput(input)}.`);
  return `${line}\n  To go on: millrace run approve ${name} -n ${namespace} --node ${node}${asks.join("")}`;
}
