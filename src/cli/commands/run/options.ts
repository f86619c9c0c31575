import { type Command, InvalidArgumentError } from "commander";
import type { RunRef } from "../../../runs/workflow.ts";
import { outputOption } from "../../output/terminal.ts";
import { type ClusterOptions, openSession, type Session, withClusterOptions } from "../../shared/cluster.ts";

export interface RunOptions extends ClusterOptions {
  readonly output: string;
}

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
