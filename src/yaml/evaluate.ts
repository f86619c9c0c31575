import { isFields } from "../lib/fields.ts";
import { MAX_ALIAS_GROWTH, MAX_ALIASED_VALUES, MAX_FILE_BYTES, MAX_NESTING } from "../model/limits.ts";
import type { ReadingRuleName } from "../model/reading-rules.ts";
import type { Dialect } from "./dialect.ts";
import { isCustomTag, isMergeKey, keyName, MISTAGGED, mergeSources, scalarValue, targetOf } from "./scalar.ts";
import { contentOffset, nestingError, type SyntaxNode, YamlError } from "./syntax.ts";

/** A problem that leaves the rest of the document readable. */
export interface ValueProblem {
  readonly rule: ReadingRuleName;
  readonly offset: number;
  readonly message: string;
}

/** What aliases have added to a file so far. */
export interface AliasUsage {
  values: number;
  characters: number;
}

interface Evaluation {
  readonly dialect: Dialect;
  readonly usage: AliasUsage;
  readonly problems: ValueProblem[];
  /** The source, if it may hold the escape `\/` where that is refused. */
  readonly slashedText: string | undefined;
  /** The outermost alias that is being expanded. */
  alias: SyntaxNode | undefined;
  written: number;
  aliased: number;
}

type Pairs = Record<string, unknown>;

/** Copies each alias, so that no value is shared. Throws a `YamlError` at a limit. */
export function evaluate(
  root: SyntaxNode,
  dialect: Dialect,
  usage: AliasUsage,
  slashedText: string | undefined,
): { value: unknown; problems: readonly ValueProblem[] } {
  const run: Evaluation = { dialect, usage, slashedText, problems: [], alias: undefined, written: 0, aliased: 0 };
  return { value: nodeValue(root, 0, run), problems: run.problems };
}

function nodeValue(node: SyntaxNode, depth: number, run: Evaluation): unknown {
  count(node, run);
  if (node.kind === "scalar") return checkedScalar(node, run);
  if (node.kind === "alias") return aliasValue(node, depth, run);
  if (depth >= MAX_NESTING) throw nestingError((run.alias ?? node).start);
  const value =
    node.kind === "list" ? node.children.map((item) => nodeValue(item, depth + 1, run)) : mapValue(node, depth, run);
  return node.tag !== undefined && isCustomTag(node.tag) ? run.dialect.tagged(node.tag, value) : value;
}

function aliasValue(node: SyntaxNode, depth: number, run: Evaluation): unknown {
  const outer = run.alias;
  run.alias ??= node;
  const value = nodeValue(targetOf(node), depth, run);
  run.alias = outer;
  return value;
}

function count(node: SyntaxNode, run: Evaluation): void {
  if (!run.alias) {
    run.written++;
    return;
  }
  run.aliased++;
  run.usage.values++;
  run.usage.characters += node.text.length;
  const limit = exceededLimit(run);
  if (limit) throw new YamlError("limit-exceeded", run.alias.start, `Aliases expand past the limit of ${limit}.`);
}

function exceededLimit({ aliased, written, usage }: Evaluation): string | undefined {
  if (aliased > 1000 && aliased > written * MAX_ALIAS_GROWTH) return `${MAX_ALIAS_GROWTH} times what is written`;
  if (usage.values > MAX_ALIASED_VALUES) return `${MAX_ALIASED_VALUES} values a file`;
  return usage.characters > MAX_FILE_BYTES ? "16 MB a file" : undefined;
}

function checkedScalar(node: SyntaxNode, run: Evaluation): unknown {
  const value = scalarValue(node, run.dialect);
  if (value === MISTAGGED) return report(run, "yaml-value", node, "The value does not fit its tag.");
  if (typeof value === "number" && !Number.isFinite(value) && run.dialect.strict) {
    return report(run, "yaml-value", node, "JSON has no infinity or NaN. Quote the value if it is text.");
  }
  if (run.slashedText !== undefined && !node.plain && escapesSlash(run.slashedText, node)) {
    report(
      run,
      "yaml-value",
      node,
      'kubectl does not know the escape "\\/". Write "/", or "\\\\/" to keep the backslash.',
    );
  }
  return value;
}

function escapesSlash(text: string, node: SyntaxNode): boolean {
  let offset = contentOffset(text, node.start);
  if (text[offset++] !== '"') return false;
  for (; offset < text.length && text[offset] !== '"'; offset++) {
    if (text[offset] === "\\" && text[++offset] === "/") return true;
  }
  return false;
}

function mapValue({ children }: SyntaxNode, depth: number, run: Evaluation): Pairs {
  const pairs: Pairs = {};
  let mayRepeat = false;
  for (let index = 0; index < children.length; index += 2) {
    const key = children[index] as SyntaxNode;
    const value = children[index + 1] as SyntaxNode;
    count(key, run);
    if (key.kind === "alias") run.usage.characters += targetOf(key).text.length;
    if (isMergeKey(key)) {
      merge(pairs, value, depth, run);
      continue;
    }
    const name = keyName(key, run.dialect);
    if (name === undefined) reportKey(key, run);
    else {
      mayRepeat ||= Object.hasOwn(pairs, name);
      put(pairs, name, nodeValue(value, depth + 1, run));
    }
  }
  if (mayRepeat) reportRepeats(children, run);
  return pairs;
}

function merge(pairs: Pairs, value: SyntaxNode, depth: number, run: Evaluation): void {
  const merged = new Set<string>();
  for (const source of mergeSources(value)) {
    const fields = nodeValue(source, depth, run);
    if (!isFields(fields)) report(run, "yaml-value", source, '"<<" takes a map, or a list of maps.');
    for (const [name, item] of Object.entries(isFields(fields) ? fields : {})) {
      if (run.dialect.mergeOverrides ? !merged.has(name) : !Object.hasOwn(pairs, name)) put(pairs, name, item);
      merged.add(name);
    }
  }
}

function put(pairs: Pairs, name: string, value: unknown): void {
  if (name !== "__proto__") pairs[name] = value;
  else Object.defineProperty(pairs, name, { value, enumerable: true, writable: true, configurable: true });
}

function reportKey(key: SyntaxNode, run: Evaluation): void {
  const message =
    targetOf(key).kind === "scalar"
      ? "A key cannot be null. Quote it."
      : 'A map or list cannot be a key. Quote text that starts with "{{".';
  report(run, "yaml-value", key, message);
}

function reportRepeats(children: readonly SyntaxNode[], run: Evaluation): void {
  const seen = new Map<string, string>();
  for (const key of children.filter((node, index) => index % 2 === 0 && !isMergeKey(node))) {
    const name = keyName(key, run.dialect);
    if (name === undefined) continue;
    const [earlier, text] = [seen.get(name), targetOf(key).text];
    seen.set(name, text);
    if (earlier === text) report(run, "duplicate-key", key, `The key "${text}" is repeated in this map. Remove one.`);
    else if (earlier !== undefined) {
      report(run, "colliding-keys", key, `"${earlier}" and "${text}" are both read as "${name}". Quote them.`);
    }
  }
}

/** Skips a problem under an alias, because it was already reported at the anchor. */
function report(run: Evaluation, rule: ReadingRuleName, node: SyntaxNode, message: string): null {
  if (!run.alias) run.problems.push({ rule, offset: node.start, message });
  return null;
}
