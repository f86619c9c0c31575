import { debugError } from "../lib/debug.ts";
import { CodedError } from "../lib/errors.ts";
import type { SourcePlace } from "./manifest.ts";
import type { Problem, Rule } from "./problem.ts";

export const READING_RULES = {
  "unreadable-file": {
    severity: "error",
    summary: "A path is missing, or is a submodule, an LFS pointer, or a link that dangles or leaves the repository.",
    fixed: true,
  },
  "invalid-encoding": { severity: "error", summary: "A file is not UTF-8, UTF-16 or UTF-32.", fixed: true },
  "limit-exceeded": {
    severity: "error",
    summary: "A file is over 16 MB, nests over 200 deep, or has runaway aliases.",
    fixed: true,
  },
  "yaml-syntax": { severity: "error", summary: "A file is not valid YAML or JSON.", fixed: true },
  "yaml-value": {
    severity: "error",
    summary: "A key or value has no JSON form, such as `.inf` or unquoted `{{x}}`.",
    fixed: true,
  },
  "duplicate-key": { severity: "error", summary: "A map has the same key twice." },
  "colliding-keys": { severity: "warning", summary: "Two keys, such as `on` and `y`, are read as the same key." },
  "invalid-manifest": {
    severity: "error",
    summary: "A manifest lacks a usable `apiVersion`, `kind` or name.",
    fixed: true,
  },
  "invalid-metadata": {
    severity: "error",
    summary: "A label, annotation or other metadata has the wrong type.",
    fixed: true,
  },
  "passed-over": { severity: "warning", summary: "Something that resembles a manifest is not deployed." },
  "build-failed": { severity: "error", summary: "A kustomization or chart cannot be built.", fixed: true },
  "helm-hook": { severity: "warning", summary: "A Helm hook is applied as an ordinary object, or left out." },
  "generated-value": {
    severity: "warning",
    summary: "A chart makes a value anew at each build, so the live one stays.",
  },
  "helm-schema": { severity: "warning", summary: "A chart's values schema refers outside itself and is not checked." },
  "argo3-field": { severity: "warning", summary: "`schedule`, `mutex` or `semaphore` is read as its plural form." },
  "duplicate-env": { severity: "warning", summary: "A container repeats an `env` name; the last is kept." },
} as const satisfies Record<string, Rule>;

export type ReadingRuleName = keyof typeof READING_RULES;

export function readingProblem(rule: ReadingRuleName, place: SourcePlace, message: string): Problem {
  return { severity: READING_RULES[rule].severity, rule, ...place, message };
}

/** Returns the location for a problem with a whole file or folder. */
export function startOf(file: string): SourcePlace {
  return { file, line: 1, column: 1 };
}

/** Ends the reading of one file or the build of one folder. */
export class ProblemError extends CodedError {
  readonly problem: Problem;

  constructor(rule: ReadingRuleName, place: SourcePlace, message: string, options?: ErrorOptions) {
    super(rule, `${place.file}:${place.line}:${place.column}: ${message}`, options);
    this.problem = readingProblem(rule, place, message);
  }
}

export function problemOf(error: unknown): Problem {
  if (!(error instanceof ProblemError)) throw error;
  debugError("an error is reported as a problem", error);
  return error.problem;
}
