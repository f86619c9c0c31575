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
  /** May lead to a field that is missing. */
  readonly path: FieldPath;
  readonly message: string;
  readonly part?: "key";
  /** The piece of a longer value that is at fault. */
  readonly text?: string;
  /** The other side of a mismatch between a caller and what it calls. */
  readonly cause?: Site;
  /** Dropped if any object in the commit vouches for this need. */
  readonly unless?: string;
  /** Dropped unless an object in the commit vouches for this need. */
  readonly onlyIf?: string;
}

export type Details = Omit<Finding, "rule" | "path" | "message">;
export type Report = (rule: CheckRule, path: FieldPath, message: string, details?: Details) => void;

/** For a fault that is certain in general, but only likely in this place. */
export function asWarning(report: Report): Report {
  return (_, ...rest) => report("doubtful-value", ...rest);
}

/** A name for something that a template needs, and that its callers may supply. */
export function needOf({ kind, metadata }: KubeObject, ...what: readonly string[]): string {
  return [kind, metadata.namespace, metadata.name, ...what].join("\n");
}

export function quote(text: string): string {
  const line = text.slice(0, 400).replace(/\s*\n\s*/g, " ");
  return `"${line.length > 100 ? `${line.slice(0, 99)}…` : line}"`;
}

export function startsWith(path: FieldPath, prefix: FieldPath): boolean {
  return prefix.every((step, index) => path[index] === step);
}
