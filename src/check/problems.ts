import type { Manifest, ManifestProblem } from "../model/manifest.ts";
import type { Severity } from "../model/problem.ts";
import { type Level, RULES } from "./core/catalogue.ts";
import type { Finding } from "./core/finding.ts";
import type { CheckSettings } from "./core/world.ts";

export interface CheckedProblem extends ManifestProblem {
  /** In a mismatch between a caller and a template of the same commit, the template. Either may be what changed. */
  readonly callee?: Manifest;
}

export function levelOf(rule: string, { rules, policy }: CheckSettings, given?: Severity): Level {
  const { severity = "error", fixed = false } = RULES.get(rule) ?? {};
  if (fixed) return given ?? severity;
  if (rules && Object.hasOwn(rules, rule)) return rules[rule] ?? severity;
  return rule === "pod-security" && policy ? "error" : (given ?? severity);
}

/** One object's findings that are to be reported: each once, and for each place only under one rule. */
export function selectFindings(
  findings: readonly Finding[],
  settings: CheckSettings,
): (readonly [Finding, Severity])[] {
  const ruleAt = new Map<string, string>();
  const seen = new Set<string>();
  return (["error", "warning"] as const).flatMap((severity) =>
    findings.flatMap((finding) => {
      const { rule, path, text, part, message, unless } = finding;
      if (levelOf(rule, settings) !== severity) return [];
      const place = [...path, text, part].join("\n");
      if ((ruleAt.get(place) ?? rule) !== rule || seen.has(unless ?? place + message)) return [];
      ruleAt.set(place, rule);
      seen.add(unless ?? place + message);
      return [[finding, severity] as const];
    }),
  );
}

/** In the order of the files. A value that an alias repeats within an object is reported once. */
export function sortProblems(problems: readonly CheckedProblem[]): CheckedProblem[] {
  const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
  const order = (a: CheckedProblem, b: CheckedProblem): number =>
    compare(a.file, b.file) ||
    a.line - b.line ||
    a.column - b.column ||
    compare(a.rule, b.rule) ||
    compare(a.message, b.message);
  return problems.toSorted(order).filter((problem, index, all) => {
    const previous = all[index - 1];
    return !previous || order(previous, problem) !== 0 || previous.manifest !== problem.manifest;
  });
}
