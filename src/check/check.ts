import type { Loaded, ManifestProblem } from "../manifests/manifest.ts";
import { RULES } from "./catalogue.ts";
import type { CheckSettings } from "./context.ts";

export type CheckCache = Map<never, never>;

export interface CheckContext extends CheckSettings {
  readonly cache?: CheckCache;
}

export function newCheckCache(): CheckCache {
  return new Map<never, never>();
}

export function checkManifests(loaded: Loaded, context: CheckContext = {}): readonly ManifestProblem[] {
  return loaded.problems.flatMap((problem) => {
    const level = RULES.get(problem.rule)?.fixed ? "error" : (context.rules?.[problem.rule] ?? problem.severity);
    return level === "off" ? [] : [{ ...problem, severity: level }];
  });
}

export function* checkInSteps(loaded: Loaded, context: CheckContext = {}): Generator<void, readonly ManifestProblem[]> {
  yield;
  return checkManifests(loaded, context);
}

export function needsClusterSchema(problems: readonly ManifestProblem[]): boolean {
  return problems.some(({ rule }) => rule === "unknown-field");
}
