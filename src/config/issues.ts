// Turns zod's issues into messages. No message quotes a value, since any may be a secret pasted by mistake.
import { z } from "zod";
import { closest } from "../lib/suggest.ts";

interface KeyProblem {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

/** The prefix of the message about unknown keys, which goes on to list the known ones. */
const KNOWN_KEYS = "known keys: ";
const PLAIN_KEY = /^(?=.{1,40}$)\D*\d{0,3}\D*$/;

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: "text",
  boolean: "true or false",
  number: "a number",
  int: "a whole number",
  array: "a list",
  object: "a map of keys and values",
  record: "a map of keys and values",
};

/** Words the issues whose schema has no message of its own. It is passed to zod as the error map. */
export function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return "is required";
  if (issue.input === null) return "has no value";
  switch (issue.code) {
    case "invalid_type":
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case "invalid_value":
      return `must be one of: ${issue.values.join(", ")}`;
    case "invalid_union":
      return Array.isArray(issue.options) ? `must be one of: ${issue.options.join(", ")}` : undefined;
    case "too_small":
      return issue.origin === "number" || issue.minimum !== 1
        ? `must be at least ${issue.minimum}`
        : "may not be empty";
    case "too_big":
      return `must be at most ${issue.maximum}${issue.origin === "string" ? " characters long" : ""}`;
    case "unrecognized_keys":
      return KNOWN_KEYS + (issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape).join(", ") : "");
    default:
      return undefined;
  }
}

export function flattenIssues(
  issues: readonly z.core.$ZodIssue[],
  parent: readonly PropertyKey[] = [],
): readonly KeyProblem[] {
  return issues.flatMap((issue) => {
    const path = [...parent, ...issue.path];
    if (issue.code === "invalid_union" && issue.errors.length > 0)
      return flattenIssues(nearestBranch(issue.errors), path);
    if (issue.code !== "unrecognized_keys" || !issue.message.startsWith(KNOWN_KEYS)) {
      return [{ path, message: issue.message }];
    }
    const known = issue.message.slice(KNOWN_KEYS.length);
    return issue.keys.map((key) => {
      const meant = closest(key, known.split(", "));
      const advice = meant ? `Did you mean "${meant}"?` : `The keys here are: ${known}`;
      return { path: [...path, key], message: `is not a known key. ${advice}` };
    });
  });
}

/** Returns the issues of the union's branch that the user most likely meant. */
function nearestBranch(branches: readonly (readonly z.core.$ZodIssue[])[]): readonly z.core.$ZodIssue[] {
  const distance = (issues: readonly z.core.$ZodIssue[]): number =>
    issues.some(({ code, path }) => code === "invalid_type" && path.length === 0) ? 1000 : issues.length;
  return branches.toSorted((a, b) => distance(a) - distance(b))[0] ?? [];
}

/** Returns a name such as `apps[0].auth.token`. A key that looks like a token or a URL is left out. */
export function keyName(path: readonly PropertyKey[]): string {
  const parts = path.map((key) => {
    if (typeof key === "number") return `[${key}]`;
    return PLAIN_KEY.test(String(key)) && /^[\p{L}\d_ -]+$/u.test(String(key)) ? `.${String(key)}` : ".(key)";
  });
  return parts.join("").replace(/^\./, "");
}
