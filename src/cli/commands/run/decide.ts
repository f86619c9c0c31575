import type { Command } from "commander";
import { decide } from "../../../runs/actions/decide.ts";
import type { Verdict } from "../../../runs/approval.ts";
import { explainDeleted } from "../../../runs/deleted/search.ts";
import { stepJson } from "../../output/runs.ts";
import { print, printable, printJson } from "../../output/terminal.ts";
import { actingUser, type ClusterOptions } from "../../shared/cluster.ts";
import { type Assignments, addAssignment, openRun, withRunArgument } from "./shared.ts";

interface DecisionOptions extends ClusterOptions {
  readonly node?: string;
  readonly parameter?: Assignments;
  readonly comment?: string;
}

export function defineDecision(command: Command, verdict: Verdict): void {
  withRunArgument(command)
    .option("--node <id>", "the step, when several wait")
    .option("-p, --parameter <name=value>", "an output that the step asks for; repeats", addAssignment)
    .option("-m, --comment <text>", "recorded with your name and the time")
    .action(async (name: string, options: DecisionOptions) => {
      const { client, ref, signal } = openRun(name, options);
      const { node, parameter: outputs, comment } = options;
      const user = await actingUser(client);
      const decision = { verdict, user, node, outputs, comment };
      const step = await decide(client, ref, decision, signal).catch(explainDeleted(client, ref));
      if (options.output === "json") printJson({ name, node: stepJson(step) });
      else print(printable(`Step ${step.id} of run ${name} is ${verdict}.`));
    });
}
