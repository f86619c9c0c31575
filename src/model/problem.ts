export interface Location {
  readonly file: string;
  /** Lines and columns count from 1. */
  readonly line: number;
  readonly column: number;
}

export type Severity = "error" | "warning";

export interface Rule {
  readonly severity: Severity;
  readonly summary: string;
  /** The severity cannot be lowered, because an object was left out and a sync of the rest could prune it. */
  readonly fixed?: true;
}

export interface Problem extends Location {
  readonly severity: Severity;
  /** A name from the rule catalogue, such as `unknown-template`. */
  readonly rule: string;
  /** Says what is wrong and then what to do. It never holds a Secret's value. */
  readonly message: string;
  /** The text of the line, left out where it could hold a secret. */
  readonly excerpt?: string;
}

export function isError(problem: Problem): boolean {
  return problem.severity === "error";
}

/** Puts errors first, so that they remain when the list is truncated. */
export function errorsFirst(problems: readonly Problem[]): readonly Problem[] {
  return [...problems.filter(isError), ...problems.filter((problem) => !isError(problem))];
}
