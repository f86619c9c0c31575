import { hasTag } from "../../argo/tags.ts";
import { closest, suggestFrom } from "../../lib/suggest.ts";
import { quote, type Site } from "../core/finding.ts";
import type { CheckRule } from "../core/rules.ts";
import type { Use } from "./uses.ts";

/** Why a variable cannot be resolved. The reason follows the variable's name in a message. */
export interface Verdict {
  readonly rule: CheckRule;
  readonly reason: string;
  /** The name is close to one that exists. */
  readonly isSlip?: boolean;
  readonly unless?: string;
  readonly cause?: Site;
}

export function unknown(reason: string): Verdict {
  return { rule: "unknown-variable", reason };
}

export function doubtful(reason: string): Verdict {
  return { rule: "doubtful-variable", reason };
}

export function isTag({ form }: Use): boolean {
  return form === "tag" || form === "nested";
}

/** Undefined if the path's step is among the names, or if an expression takes the whole map before it. */
export function lookUp(use: Use, index: number, names: readonly string[], lacks: string): Verdict | undefined {
  const name = use.path[index];
  if (name === undefined) return isTag(use) ? unknown(`it is incomplete.${suggestFrom("", names)}`) : undefined;
  // An entry without a name is reported already, and one with a tag in it could be any.
  if (names.some((each) => each === name || each === "" || hasTag(each))) return undefined;
  const hyphenated = isTag(use)
    ? undefined
    : names.find((each) => each.startsWith(`${name}-`) && use.written.includes(each));
  if (hyphenated) return { ...unknown(`in an expression, "-" is a minus. Write ['${hyphenated}'].`), isSlip: true };
  const isSlip = closest(name, names) !== undefined;
  return { ...unknown(`${lacks} ${quote(name)}.${suggestFrom(name, names)}`), isSlip };
}

/** A tag cannot look inside a value. */
export function endsAt(use: Use, length: number): Verdict | undefined {
  if (!isTag(use) || use.path.length <= length) return undefined;
  return unknown(
    `${quote(use.path.slice(0, length).join("."))} has no parts. To look inside JSON, use {{=jsonpath(...)}}.`,
  );
}
