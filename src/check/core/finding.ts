import type { FieldPath } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import type { CheckRule } from "./rules.ts";

export interface Site {
  readonly object: KubeObject;
  readonly path: FieldPath;
}

/** A problem that has no severity and no line yet. */
export interface Finding {
  readonly rule: CheckRule;
  /** The path may lead to a field that is missing. */
  readonly path: FieldPath;
  readonly message: string;
  readonly part?: "key";
  /** The part of a longer value that is wrong. */
  readonly text?: string;
  /** The other side of a mismatch between a caller and what it calls. */
  readonly cause?: Site;
  /** The finding is dropped if any object in the commit supplies this need. */
  readonly unless?: string;
  /** The finding is dropped unless an object in the commit supplies this need. */
  readonly onlyIf?: string;
}

export type Details = Omit<Finding, "rule" | "path" | "message">;
export type Report = (rule: CheckRule, path: FieldPath, message: string, details?: Details) => void;

/** Reports as a warning a mistake that is certain elsewhere, but only likely in this place. */
export function asWarning(report: Report): Report {
  return (_, ...rest) => report("doubtful-value", ...rest);
}

/** Returns an id for something that a template needs and its callers may supply, such as a volume. */
export function needOf({ kind, metadata }: KubeObject, ...what: readonly string[]): string {
  return [kind, metadata.namespace, metadata.name, ...what].join("\n");
}

export function quote(text: string): string {
  const line = text.slice(0, 400).replace(/\s*\n\s*/g, " ");
  return `"${line.length > 100 ? `${line.slice(0, 99)}…` : line}"`;
}
