import { parseGoDuration } from "../argo/duration.ts";
import { expectedWithinMs, EXPECT_WITHIN_ANNOTATION as NAME } from "../argo/expect-within.ts";
import { argoKindOf, workflowSpecPath } from "../argo/kinds.ts";
import { type FieldPath, listAt, valueAt } from "../lib/fields.ts";
import type { Manifest, ManifestProblem } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import { problemAt } from "./rules.ts";

const OWN_PATH = ["metadata", "annotations", NAME];
const HOURS_IN = { w: 168, d: 24 };
const UNIT_WORDS: readonly (readonly [RegExp, string])[] = [
  [/weeks?/g, "w"],
  [/days?/g, "d"],
  [/hours?|hrs?/g, "h"],
  [/minutes?|mins?/g, "m"],
  [/seconds?|secs?/g, "s"],
];

/** Finds each `expect-within` that the service would pass over. */
export function expectWithinProblems(manifest: Manifest): ManifestProblem[] {
  const { object } = manifest;
  const isRead = argoKindOf(object) !== undefined && object.kind !== "Workflow";
  const advice = isRead
    ? `${NAME} does nothing here. Move it to the ${object.kind}'s own metadata.annotations.`
    : `${NAME} works only on a WorkflowTemplate, ClusterWorkflowTemplate or CronWorkflow.`;
  const misplaced = [...(isRead ? [] : [OWN_PATH]), ...otherPaths(object)]
    .filter((path) => valueAt(object, ...path) !== undefined)
    .map((path) => problemAt(manifest, "ignored-annotation", advice, path));
  const value = object.metadata.annotations?.[NAME];
  if (!isRead || value === undefined || expectedWithinMs(object) !== undefined) return misplaced;
  const message = `${NAME} must be a positive duration in h, m or s. ${whatToWrite(String(value ?? ""))}`;
  return [problemAt(manifest, "invalid-annotation", message, OWN_PATH), ...misplaced];
}

/** Returns the other places where the annotation might be put. */
function otherPaths(object: KubeObject): FieldPath[] {
  const spec = workflowSpecPath(object);
  const inner: FieldPath[] = argoKindOf(object)
    ? [
        ["spec", "workflowMetadata"],
        ...(object.kind === "CronWorkflow" ? [[...spec, "workflowMetadata"]] : []),
        [...spec, "podMetadata"],
        ...listAt(object, ...spec, "templates").flatMap((_, index) => [
          [...spec, "templates", index],
          [...spec, "templates", index, "metadata"],
        ]),
      ]
    : [];
  const nested = inner.flatMap((path) => ["annotations", "labels"].map((field) => [...path, field, NAME]));
  return [["metadata", "labels", NAME], ...nested];
}

function whatToWrite(value: string): string {
  const text = value.trim().toLowerCase();
  if (/^[1-9]\d{0,8}$/.test(text)) return `Add a unit, such as "${text}m" or "${text}s".`;
  const guess = UNIT_WORDS.reduce((words, [pattern, unit]) => words.replace(pattern, unit), text.replace(/\s+/g, ""))
    .replace(/([\d.]{1,9})([wd])/g, (_, count, unit: keyof typeof HOURS_IN) => `${count * HOURS_IN[unit]}h`)
    .replace(/^(\d+)h(\d+)h/, (_, first, second) => `${Number(first) + Number(second)}h`);
  return (parseGoDuration(guess) ?? 0) > 0 ? `Write "${guess}".` : 'Write one such as "90m" or "2h30m".';
}
