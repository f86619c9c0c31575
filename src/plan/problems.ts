import type { FieldPath } from "../kube/object.ts";
import type { Manifest, ManifestProblem } from "../manifests/manifest.ts";
import { PLAN_RULES } from "./rules.ts";

export function problemAt(
  manifest: Manifest,
  rule: keyof typeof PLAN_RULES,
  message: string,
  path: FieldPath = ["metadata", "name"],
): ManifestProblem {
  return { ...manifest.locate(path), severity: PLAN_RULES[rule].severity, rule, message, manifest };
}
