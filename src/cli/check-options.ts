import { type Command, InvalidArgumentError, Option } from "commander";
import { LEVELS, POLICIES, type Policy, type RuleLevels, ruleSettingFault } from "../check/catalogue.ts";

export interface CheckOptions {
  readonly policy?: Policy;
  readonly rule?: RuleLevels;
}

export function withCheckOptions(command: Command): Command {
  return command
    .addOption(new Option("--policy <level>", "the Pod Security Standard that pods must meet").choices(POLICIES))
    .option("--rule <name=level>", "set a rule to error, warning or off (repeats)", addRule);
}

export function checkSettings({ policy, rule }: CheckOptions): { policy?: Policy; rules?: RuleLevels } {
  return { policy, rules: rule };
}

function addRule(text: string, rules: RuleLevels = {}): RuleLevels {
  const [, name = "", word] = /^([^=]*)=(.*)$/.exec(text) ?? [];
  const level = LEVELS.find((known) => known === word);
  if (!level) throw new InvalidArgumentError("Write NAME=error, NAME=warning or NAME=off.");
  const fault = ruleSettingFault(name, level);
  if (fault) throw new InvalidArgumentError(fault);
  return { ...rules, [name]: level };
}
