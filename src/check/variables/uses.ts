import { PREDICATE_FUNCTIONS, parseExpression } from "../../argo/expression-parse.ts";
import { freeNamesIn, type VariablePath } from "../../argo/expression-tree.ts";
import { isFailure } from "../../argo/parse-failure.ts";
import { hasTag, replaceTags, type Tag, tagsIn } from "../../argo/tags.ts";
import { validateWhen } from "../../argo/when.ts";
import { closest, didYouMean, suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report, type Site } from "../core/finding.ts";
import type { CheckRule } from "../core/rules.ts";
import type { Text } from "./texts.ts";

/** One mention of a variable. */
export interface Use {
  readonly path: readonly string[];
  readonly written: string;
  /** For an expression, this is the enclosing tag, which locates the finding in the file. */
  readonly anchor?: string;
  /** A `tag` must name a variable exactly. An `expression` may index it, and a `guarded` one allows it to be absent. */
  readonly form: "tag" | "nested" | "expression" | "guarded";
  readonly text: Text;
}

const ARGO_PREFIX = /^\s*(=|(item|steps|tasks|inputs|outputs|pod|workflow)\.)/;
const GUARD = /\?[?.]|\b(nil|default|coalesce|empty|hasKey|in)\b/;
const LONE_BRACES = /(?<![{$])\{ *(inputs|workflow)\.parameters\.[-\w]+ *\}/;
const FUNCTIONS = PREDICATE_FUNCTIONS.concat(
  `len type abs ceil floor round int float string trim trimPrefix trimSuffix upper lower split splitAfter replace repeat
  join indexOf lastIndexOf hasPrefix hasSuffix max min mean median toJSON fromJSON toBase64 fromBase64 now duration date
  timezone first last get take keys values toPairs fromPairs reverse uniq concat flatten sort bitnot bitand bitor bitxor
  bitnand bitshl bitshr bitushr asInt asFloat jsonpath toJson`.split(/\s+/),
);

/** Returns the variables that a text uses, and reports syntax errors. */
export function usesIn(text: Text, report: Report): Use[] {
  const { value, path, language } = text;
  const tags = tagsIn(value);
  const failure = language === "when" && tags.every(({ closed }) => closed) ? validateWhen(value) : undefined;
  if (failure) report("when-syntax", path, `Argo cannot evaluate ${quote(value)}: ${failure.reason}.`);
  const [lone] = LONE_BRACES.exec(value) ?? [];
  if (lone)
    report("doubtful-variable", path, `Argo leaves ${quote(lone)} as it is. Did you mean ${quote(`{${lone}}`)}?`, {
      text: lone,
    });
  const uses = tags.flatMap((tag) => usesInTag(tag, text, report));
  if (language !== "expression") return uses;
  const masked = replaceTags(value, (tag) => "_".repeat(tag.text.length));
  const own = usesInExpression(masked, value, text, report);
  return hasTag(value) ? uses : own;
}

function usesInTag({ body, closed, text: written }: Tag, text: Text, report: Report): Use[] {
  if (!closed) {
    if (ARGO_PREFIX.test(body) || text.language === "when") reportUnclosed(report, text, startOf(written));
    return [];
  }
  // Mustache changes its delimiters with {{=<% %>=}}.
  if (body.startsWith("="))
    return /^=\s*\S+\s+\S+\s*=$/.test(body) ? [] : usesInExpression(body.slice(1), written, text, report);
  if (/^\s+=/.test(body)) {
    const message = 'Argo evaluates an expression only after "{{=". Remove the space.';
    report("doubtful-variable", text.path, message, { text: startOf(written) });
  }
  const inner = body.lastIndexOf("{{");
  if (inner > 0) return usesInNested(body, inner, text, report);
  return [{ path: body.trim().split("."), written, form: "tag", text }];
}

function startOf(tag: string): string {
  return /^.{0,60}/.exec(tag)?.[0] ?? "";
}

function reportUnclosed(report: Report, { path }: Text, start: string): void {
  report("expression-syntax", path, `${quote(start)} is not closed. End it with "}}".`, { text: start });
}

/** Argo fills in the inner tag first, so the outer may be completed by it. */
function usesInNested(body: string, inner: number, text: Text, report: Report): Use[] {
  const outer = body.slice(0, body.indexOf("{{"));
  if (ARGO_PREFIX.test(outer) && /\}|\S\s+\S/.test(outer)) {
    reportUnclosed(report, text, /^\{\{\s*[^\s}]{0,60}\}?/.exec(`{{${outer}`)?.[0] ?? "");
  }
  const name = body.slice(inner + 2);
  return [{ path: name.trim().split("."), written: `{{${name}}}`, form: "nested", text }];
}

function usesInExpression(source: string, written: string, text: Text, report: Report): Use[] {
  const expression = parseExpression(source);
  if (isFailure(expression)) {
    const advice = written !== text.value || text.language !== "expression" ? adviceOnBraces(source) : "";
    const message = `Argo cannot evaluate ${quote(written)}: ${expression.reason}.${advice}`;
    report("expression-syntax", text.path, message, { text: written.split("\n")[0] });
    return [];
  }
  const { variables, functions } = freeNamesIn(expression);
  for (const name of functions.filter((each) => !FUNCTIONS.includes(each) && !each.startsWith("__"))) {
    const advice = didYouMean(name, FUNCTIONS) || ` Sprig's functions are written sprig.${name}.`;
    report("doubtful-variable", text.path, `Argo has no function ${quote(name)}.${advice}`, { text: name });
  }
  return variableUses(variables, source, written, text);
}

function variableUses(variables: VariablePath[], source: string, written: string, text: Text): Use[] {
  const form = GUARD.test(source.replace(/'[^']*'|"[^"]*"/g, "")) ? "guarded" : "expression";
  const uses: Use[] = [];
  const anchor = written.startsWith("{{") && !written.includes("\n") ? written : undefined;
  let skipTo = 0;
  for (const { path, start, end } of variables) {
    if (start < skipTo) continue;
    // What follows a hyphen is read as a subtraction, but is usually the rest of a name.
    const [rest = ""] =
      path.length > 1 && source[end - 1] !== "]" ? (/^-[a-zA-Z][-\w.]*/.exec(source.slice(end, end + 200)) ?? []) : [];
    skipTo = end + rest.length;
    uses.push({ path, written: source.slice(start, skipTo), anchor, form, text });
  }
  return uses;
}

function adviceOnBraces(source: string): string {
  if (source.includes("{{")) return " Within an expression, write variables without braces.";
  return source.includes("{") ? ' The first "}}" ends the tag, so write "} }" within it.' : "";
}

/** Says why a variable cannot be resolved. In a message, the reason follows the variable's name. */
export interface Failure {
  readonly rule: CheckRule;
  readonly reason: string;
  readonly isTypo?: boolean;
  readonly unless?: string;
  readonly cause?: Site;
}

export function unknown(reason: string): Failure {
  return { rule: "unknown-variable", reason };
}

export function doubtful(reason: string): Failure {
  return { rule: "doubtful-variable", reason };
}

export function isTag({ form }: Use): boolean {
  return form === "tag" || form === "nested";
}

/** Fails unless the name at `index` is among the names, or an expression uses the whole map before it. */
export function lookUp(use: Use, index: number, names: readonly string[], lacks: string): Failure | undefined {
  const name = use.path[index];
  if (name === undefined) return isTag(use) ? unknown(`it is incomplete.${suggestFrom("", names)}`) : undefined;
  // An entry without a name is reported already, and one with a tag in it could be any.
  if (names.some((each) => each === name || each === "" || hasTag(each))) return undefined;
  const hyphenated = isTag(use)
    ? undefined
    : names.find((each) => each.startsWith(`${name}-`) && use.written.includes(each));
  if (hyphenated) return { ...unknown(`in an expression, "-" is a minus. Write ['${hyphenated}'].`), isTypo: true };
  const isTypo = closest(name, names) !== undefined;
  return { ...unknown(`${lacks} ${quote(name)}.${suggestFrom(name, names)}`), isTypo };
}

/** A tag cannot look inside a value. */
export function endsAt(use: Use, length: number): Failure | undefined {
  if (!isTag(use) || use.path.length <= length) return undefined;
  return unknown(
    `${quote(use.path.slice(0, length).join("."))} has no parts. To look inside JSON, use {{=jsonpath(...)}}.`,
  );
}
