import type { FieldPath } from "../lib/fields.ts";
import type { Manifest, ManifestProblem } from "../model/manifest.ts";

/** The rules that a sync adds to those of `check`. The severity of a `fixed` one cannot be lowered. */
export const PLAN_RULES = {
  "ignored-annotation": {
    severity: "warning",
    summary: "An annotation is misspelt or misplaced, or is another tool's and asks for what millrace does not do.",
  },
  "invalid-annotation": {
    severity: "error",
    fixed: true,
    summary: "An annotation that steers ordering, pruning or runs has a value that cannot be read.",
  },
  "order-cycle": { severity: "error", fixed: true, summary: "Change rules and sync waves form a cycle." },
  "bare-workflow": { severity: "warning", summary: "A Workflow without `millrace.dev/run` is skipped by a sync." },
  "invalid-secret": { severity: "error", fixed: true, summary: "A Secret's value is not text, or not base64." },
  "missing-name": {
    severity: "error",
    fixed: true,
    summary: "An object other than a Workflow has only `generateName`.",
  },
  "reserved-name": {
    severity: "error",
    fixed: true,
    summary: "A manifest names an app's record or its history of runs.",
  },
  "kind-not-served": {
    severity: "error",
    fixed: true,
    summary: "The cluster does not serve the kind, and no CRD among the files defines it.",
  },
  "owned-elsewhere": { severity: "error", fixed: true, summary: "The object is a member of another app." },
  "dry-run": { severity: "error", fixed: true, summary: "The API server refused the object in a dry run." },
  "server-warning": {
    severity: "warning",
    summary: "The API server took the object in a dry run, and warned about it.",
  },
  "too-large": { severity: "error", summary: "An object is larger than the 1.5 MiB that etcd stores by default." },
  "object-clash": {
    severity: "error",
    summary: "Objects ask for the same node port, cluster IP or CRD name, or together exceed a quota.",
  },
  "crd-schema": {
    severity: "error",
    summary: "A resource does not fit the schema that its CRD gets in the same commit.",
  },
  "repair-failed": { severity: "warning", summary: "An object has drifted, and the API server refuses its repair." },
  "skipped-hook": { severity: "warning", summary: "A hook of deletion, rollback, tests or failure is never applied." },
  "empty-source": {
    severity: "error",
    fixed: true,
    summary: "The files hold no object, and the app does not allow that.",
  },
} as const;

export function problemAt(
  manifest: Manifest,
  rule: keyof typeof PLAN_RULES,
  message: string,
  path: FieldPath = ["metadata", "name"],
): ManifestProblem {
  return { ...manifest.locate(path), severity: PLAN_RULES[rule].severity, rule, message, manifest };
}
