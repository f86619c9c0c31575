import type { FieldPath } from "../lib/fields.ts";
import type { Locate, SourcePlace } from "../model/manifest.ts";
import type { Dialect } from "./dialect.ts";
import { isMergeKey, keyName, mergeSources, targetOf } from "./scalar.ts";
import { type Piece, parserInput } from "./split.ts";
import { contentOffset, parseSyntax, type SyntaxNode } from "./syntax.ts";

interface Entry {
  readonly key?: SyntaxNode;
  readonly value: SyntaxNode;
}

interface Reparsed {
  readonly source: Uint8Array;
  readonly text: string;
  readonly roots: readonly SyntaxNode[];
  readonly placeAt: (offset: number) => SourcePlace;
  readonly entries: Map<SyntaxNode, ReadonlyMap<string, Entry>>;
}

const MAX_EXCERPT = 240;
const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

/** The last parsed document is cached, because its problems are located one after another. */
let last: Reparsed | undefined;

/** Retains only the source, as bytes outside the heap, and parses it again on demand. */
export function locator(piece: Piece, documentIndex: number, file: string, dialect: Dialect): Locate {
  const source = encoder.encode(piece.text);
  const { line, column, json } = piece;
  return (path, part = "value", within) => {
    if (last?.source !== source) {
      const again = { text: decoder.decode(source), line, column, json };
      const roots = parseSyntax(parserInput(again));
      last = { source, text: again.text, roots, placeAt: placeFinder(again, file, dialect), entries: new Map() };
    }
    const node = nodeAt(last, documentIndex, path, part, dialect);
    return last.placeAt(within ? offsetWithin(node, within, last.text) : node.start);
  };
}

function offsetWithin(node: SyntaxNode, wanted: string, text: string): number {
  const { start, end } = targetOf(node);
  const from = contentOffset(text, start);
  const index = text.slice(from, end).indexOf(wanted);
  return index < 0 ? node.start : from + index;
}

function nodeAt(parsed: Reparsed, index: number, path: FieldPath, part: string, dialect: Dialect): SyntaxNode {
  let entry: Entry = { value: parsed.roots[index] as SyntaxNode };
  for (const step of path) {
    const next = entriesOf(targetOf(entry.value), parsed, dialect).get(String(step));
    if (!next) return entry.key ?? entry.value;
    entry = next;
  }
  return (part === "key" && entry.key) || entry.value;
}

function entriesOf(node: SyntaxNode, parsed: Reparsed, dialect: Dialect): ReadonlyMap<string, Entry> {
  const entries =
    parsed.entries.get(node) ??
    new Map(
      node.kind === "map" ? pairsOf(node, dialect) : node.children.map((value, index) => [`${index}`, { value }]),
    );
  parsed.entries.set(node, entries);
  return entries;
}

/** Orders the pairs so that the last one with a given name wins. */
function pairsOf({ kind, children }: SyntaxNode, dialect: Dialect): [string, Entry][] {
  let pairs: [string, Entry][] = [];
  for (let index = 0; kind === "map" && index < children.length; index += 2) {
    const [key, value] = [children[index] as SyntaxNode, children[index + 1] as SyntaxNode];
    if (isMergeKey(key)) {
      const merged = mergeSources(value)
        .toReversed()
        .flatMap((source) => pairsOf(targetOf(source), dialect));
      pairs = dialect.mergeOverrides ? pairs.concat(merged) : merged.concat(pairs);
    } else pairs.push([keyName(key, dialect) ?? "", { key, value }]);
  }
  return pairs;
}

/** Maps an offset in a piece to the location of the next content. */
export function placeFinder(piece: Piece, file: string, dialect: Dialect): (offset: number) => SourcePlace {
  const { text } = piece;
  const starts = [0, ...Array.from(text.matchAll(/\r\n?|\n/g), (found) => found.index + found[0].length)];
  const quotable = dialect.strict && isQuotable(text);
  return (start) => {
    const content = contentOffset(text, start);
    const offset = content < text.length ? content : start;
    const index = lineIndex(starts, offset);
    const lineStart = starts[index] ?? 0;
    const shift = index === 0 ? piece.column : 1;
    const place = { file, line: piece.line + index, column: offset - lineStart + shift };
    const excerpt = text.slice(lineStart, starts[index + 1]).trimEnd();
    const shown = quotable && shift === 1 && excerpt.length <= MAX_EXCERPT;
    return shown ? { ...place, excerpt: structuredClone(excerpt) } : place;
  };
}

function lineIndex(starts: readonly number[], offset: number): number {
  let [low, high] = [0, starts.length];
  while (high - low > 1) {
    const middle = (low + high) >>> 1;
    if ((starts[middle] ?? 0) <= offset) low = middle;
    else high = middle;
  }
  return low;
}

/** Checks that text may be shown: it names a kind and nothing looks like a Secret. The text need not parse. */
export function isQuotable(text: string): boolean {
  if (!/\bkind["']?\s*:/.test(text) || /\bkind\W+secret|stringData|secretGenerator/i.test(text)) return false;
  return !/^["']?data\b|"data"|[{,]\s*data\s*:/m.test(text) || /^ *"?kind\W+ConfigMap\b/m.test(text);
}
