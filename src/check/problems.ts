import type { Manifest, ManifestProblem } from "../model/manifest.ts";
import type { Severity } from "../model/problem.ts";
import { type Level, RULES } from "./core/catalogue.ts";
import type { Finding } from "./core/finding.ts";
import type { CheckSettings } from "./core/lookup.ts";

export interface CheckedProblem extends ManifestProblem {
  /** If a caller does not fit a template of the same commit, this is the template. Either may have changed. */
  readonly callee?: Manifest;
}

export function levelOf(rule: string, { rules, policy }: CheckSettings, given?: Severity): Level {
  const { severity = "error", fixed = false } = RULES.get(rule) ?? {};
  if (fixed) return given ?? severity;
  if (rules && Object.hasOwn(rules, rule)) return rules[rule] ?? severity;
  return rule === "pod-security" && policy ? "error" : (given ?? severity);
}

export function withRuleLevels(problems: readonly ManifestProblem[], settings: CheckSettings): ManifestProblem[] {
  return problems.flatMap((problem) => {
    const severity = levelOf(problem.rule, settings, problem.severity);
    return severity === "off" ? [] : { ...problem, severity };
  });
}

/** Picks which of an object's findings to report: each only once, and only one rule for each place. */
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

/** Sorts by file and line. A value that a YAML alias repeats within an object is reported once. */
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
