import { loadAll, Schema, type State, Type, YAMLException } from "js-yaml";
import { CodedError } from "../lib/errors.ts";
import { MAX_NESTING } from "../model/limits.ts";
import type { ReadingRuleName } from "../model/reading-rules.ts";

/** YAML as it was written: no scalar is resolved, no key merged, no alias expanded. */
export class SyntaxNode {
  text = "";
  /** Whether it is a scalar without quotes or block indicator, whose type depends on its text. */
  plain = false;
  tag: string | undefined = undefined;
  /** A list's items, or a map's keys and values in turn, or an alias's target. */
  readonly children: readonly SyntaxNode[];
  /** The offset after a scalar. */
  end = 0;
  /** The node's index among its siblings while it is being parsed. */
  slot = 0;
  readonly kind: "scalar" | "list" | "map" | "alias";
  /** The offset of the node, or of the blanks and comments before it. */
  readonly start: number;

  constructor(kind: SyntaxNode["kind"], start: number, children = NO_CHILDREN) {
    this.kind = kind;
    this.start = start;
    this.children = children;
  }

  // js-yaml stores a pair under its key's string form. Using the slot keeps every pair, in order, with its key node.
  toString(): string {
    return String(this.slot);
  }
}
Object.defineProperty(SyntaxNode.prototype, Symbol.toStringTag, { value: "SyntaxNode" });

const NO_CHILDREN: readonly SyntaxNode[] = [];

/** An error that ends the reading of a document. */
export class YamlError extends CodedError {
  readonly rule: ReadingRuleName;
  readonly offset: number;

  constructor(rule: ReadingRuleName, offset: number, message: string) {
    super(rule, message);
    this.rule = rule;
    this.offset = offset;
  }
}

export function nestingError(offset: number): YamlError {
  return new YamlError("limit-exceeded", offset, `Maps and lists nest deeper than the limit of ${MAX_NESTING}.`);
}

interface ParserState extends Omit<State, "kind"> {
  readonly kind: "scalar" | "sequence" | "mapping" | null;
  readonly tag: string | null;
  readonly anchor: string | null;
  readonly anchorMap: Record<string, unknown>;
}

const ANY_TAG = new Schema({
  explicit: (["scalar", "sequence", "mapping"] as const).map((kind) => new Type("", { kind, multi: true })),
});

/** Returns the root of each non-empty document. js-yaml parses, and a listener replaces each result with a node. */
export function parseSyntax(text: string): SyntaxNode[] {
  const input = mask(text);
  const starts: number[] = [];
  const firstChildren: number[] = [];
  const finished: SyntaxNode[] = [];
  const open = (state: ParserState): void => {
    starts.push(state.position);
    firstChildren.push(finished.length);
  };
  const close = (state: ParserState): void => {
    const first = firstChildren.pop() ?? 0;
    const node = nodeOf(state, starts.pop() ?? 0, finished, first);
    while (finished.length > first) finished.pop();
    if (!node) return;
    if (input !== text && node.kind === "scalar") node.text = unmask(node.text, markAt(text, node));
    if (state.tag !== null && state.tag !== "?") node.tag = state.tag;
    if (state.anchor !== null) state.anchorMap[state.anchor] = node;
    node.slot = first - (firstChildren.at(-1) ?? 0);
    finished.push(node);
    state.result = node;
  };
  const listener = (event: string, state: ParserState): void => (event === "open" ? open(state) : close(state));
  // The parser counts a scalar as a level, and one more while it tries that scalar as a key.
  const options = { schema: ANY_TAG, json: true, maxDepth: MAX_NESTING + 3, listener };
  try {
    loadAll(input, null, options as object);
    return finished;
  } catch (error) {
    // The cause is left out, because js-yaml's error quotes the file, which may hold a secret.
    throw error instanceof YAMLException ? syntaxErrorOf(error, text) : error;
  }
}

function nodeOf(state: ParserState, start: number, finished: SyntaxNode[], first: number): SyntaxNode | undefined {
  const result: unknown = state.result;
  if (typeof result === "string") {
    const node = new SyntaxNode("scalar", start);
    node.text = result;
    node.end = state.position;
    node.plain = state.tag === "?";
    return node;
  }
  if (result === null) return state.tag === null && state.anchor === null ? undefined : emptyNode(start);
  if (result instanceof SyntaxNode) {
    // What was tried as a map's first key turned out to be the value itself.
    if (finished.length > first && finished.at(-1) === result) return result;
    return new SyntaxNode("alias", start, [result]);
  }
  if (state.kind === null) throw new YamlError("limit-exceeded", start, "This alias contains itself, without limit.");
  if (!Array.isArray(result)) return mapNode(result as object, start, finished, first);
  const items = result.map((item: unknown) => {
    if (item instanceof SyntaxNode) return item;
    return item === null ? emptyNode(start) : mapNode(item as object, start, finished, first);
  });
  return new SyntaxNode("list", start, items);
}

function mapNode(pairs: object, start: number, finished: readonly SyntaxNode[], first: number): SyntaxNode {
  const children: SyntaxNode[] = [];
  for (const slot in pairs) {
    const key = finished[first + Number(slot)] ?? emptyNode(start);
    children.push(key, (pairs as Record<string, SyntaxNode | null>)[slot] ?? emptyNode(key.start));
  }
  return new SyntaxNode("map", start, children);
}

function emptyNode(start: number): SyntaxNode {
  const node = new SyntaxNode("scalar", start);
  node.plain = true;
  return node;
}

/** Skips the blanks and comments at an offset. */
export function contentOffset(text: string, start: number): number {
  const gap = /\s+|#[^\r\n]*/y;
  let offset = start;
  for (gap.lastIndex = start; gap.test(text); ) offset = gap.lastIndex;
  return offset;
}

/** Returns the character that opens a scalar, after any tag or anchor. */
function markAt(text: string, node: SyntaxNode): string {
  const property = /[!&]\S*/y;
  let offset = contentOffset(text, node.start);
  for (property.lastIndex = offset; property.test(text); property.lastIndex = offset) {
    offset = contentOffset(text, property.lastIndex);
  }
  return text.charAt(offset);
}

function syntaxErrorOf({ reason, mark }: YAMLException, text: string): YamlError {
  const offset = Math.min(mark.position, text.trimEnd().length);
  if (reason.includes("maxDepth")) return nestingError(offset);
  return new YamlError("yaml-syntax", offset, explainSyntaxError(reason, text, offset));
}

const BY_LINE: readonly (readonly [RegExp, string])[] = [
  [/^(<{7}|={7}|>{7})/, "Resolve the merge conflict."],
  [/^\s*```/, "Remove the Markdown fence."],
  [/^ *\t/, "Indent with spaces."],
  [/^ *\u00a0|:\u00a0/, "Replace the no-break spaces with plain ones."],
  [/^\s*(\/\/|\/\*)/, "JSON has no comments. Remove it, or exclude the file."],
  [/^\s*\{[{%]/, "If this is a template, put it in a chart or exclude it."],
];

const BY_REASON: readonly (readonly [RegExp, string])[] = [
  [/escape/, "Double the backslash, or use single quotes."],
  [/alias|tag/, "Quote text that starts with * or !."],
  [/indentation/, 'Check the indentation, and quote text that holds ": " or starts with "{".'],
];

/** Returns the parser's reason for a syntax error, with the likeliest fix. */
function explainSyntaxError(reason: string, text: string, offset: number): string {
  // These reasons quote the file, and an unquoted password that starts with * or ! would be shown.
  const cause = reason.replace(
    /(alias|tag handle|characters|malformed|unknown tag|kind for):? ["!]?(?!node|must).*/s,
    "$1",
  );
  // The parser often notices a line late.
  const before = text.slice(Math.max(0, offset - 1000), offset).split("\n");
  const after = text.slice(offset, offset + 100).split("\n")[0];
  const lines = [`${before.at(-1)}${after}`, before.at(-2) ?? ""];
  const [, advice] =
    BY_LINE.find(([pattern]) => lines.some((line) => pattern.test(line))) ??
    BY_REASON.find(([pattern]) => pattern.test(reason)) ??
    [];
  return `This does not parse: ${cause}.${advice ? ` ${advice}` : ""}`;
}

// kubectl reads four things differently from js-yaml: `[-f, -]`, `[chown, me:]`, `"it\'s"`, and a blank line after an
// escaped line break. Each is masked with a Unicode noncharacter, which keeps offsets unchanged.

const MASKS: Readonly<Record<string, string>> = { "-": "\ufdd0", ":": "\ufdd1", "\\": "\ufdd2" };
const CANDIDATE = /[-:][,\]}]|\\['\r\n]/;
const TO_MASK = /(?<=[[,\s])-(?=[,\]}])|(?<=[^\s"'\]}]):(?=[,\]}])|\\\\|\\(?='|\r?\n[ \t]*\r?\n)/g;
const MASKED = /[\ufdd0-\ufdd2]/;

function mask(text: string): string {
  if (!CANDIDATE.test(text) || MASKED.test(text)) return text;
  return text.replace(TO_MASK, (found) => MASKS[found] ?? found);
}

function unmask(scalar: string, quote: string): string {
  return scalar
    .replaceAll("\ufdd0", "-")
    .replaceAll("\ufdd1", ":")
    .replaceAll("\ufdd2", quote === '"' ? "" : "\\");
}
