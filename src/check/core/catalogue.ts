import { AWX_RULES } from "../../awx/model/rules.ts";
import { didYouMean } from "../../lib/suggest.ts";
import type { Rule } from "../../model/problem.ts";
import { READING_RULES } from "../../model/reading-rules.ts";
import { PLAN_RULES } from "../../plan/rules.ts";
import { CHECK_RULES } from "./rules.ts";

export const LEVELS = ["error", "warning", "off"] as const;
export type Level = (typeof LEVELS)[number];
export type RuleLevels = Readonly<Record<string, Level>>;

export const POLICIES = ["baseline", "restricted"] as const;
export type Policy = (typeof POLICIES)[number];

export const RULES: ReadonlyMap<string, Rule> = new Map<string, Rule>(
  Object.entries({ ...READING_RULES, ...CHECK_RULES, ...PLAN_RULES, ...AWX_RULES }),
);

/** Returns the reason, if there is one, why a user may not give this rule this level. */
export function ruleLevelError(name: string, level: Level): string | undefined {
  const rule = RULES.get(name);
  if (!rule) return `There is no rule "${name}".${didYouMean(name, RULES.keys())}`;
  if (rule.fixed && level !== "error") return `"${name}" stays an error, since a sync could not safely go on after it.`;
  return undefined;
}
