import { parseJson } from "../lib/json.ts";
import { MAX_NESTING } from "../model/limits.ts";

/** A part of a file that is parsed separately. */
export interface Piece {
  readonly text: string;
  /** The position at which it starts in the file. */
  readonly line: number;
  readonly column: number;
  readonly json: boolean;
}

type Span = readonly [start: number, end: number];

/** Cuts a file where kubectl does: at `---` lines, and between JSON objects that follow one another. */
export function splitPieces(text: string): Piece[] {
  const spans = jsonSpans(text);
  const breaks = /\r\n?|\n/g;
  let [line, lineStart] = [1, 0];
  let next = breaks.exec(text);
  return (spans ?? yamlSpans(text)).map(([start, end]) => {
    for (; next && next.index < start; next = breaks.exec(text)) [line, lineStart] = [line + 1, breaks.lastIndex];
    // Concatenated files keep their byte-order marks.
    const from = text[start] === "\ufeff" ? start + 1 : start;
    return { text: text.slice(from, end), line, column: start - lineStart + 1, json: spans !== undefined };
  });
}

function yamlSpans(text: string): Span[] {
  const spans: Span[] = [];
  let start = 0;
  for (const separator of text.matchAll(/(?<![^\r\n])\ufeff?---[ \t]*(#[^\r\n]*)?(\r\n?|\n|$)/g)) {
    const before = text.slice(start, separator.index);
    if (/^%(YAML|TAG) /m.test(before) && !/^[^%#\r\n]/m.test(before)) continue;
    spans.push([start, separator.index]);
    start = separator.index + separator[0].length;
  }
  return [...spans, [start, text.length]];
}

function jsonSpans(text: string): Span[] | undefined {
  if (!/^\s*[{[]/.test(text)) return undefined;
  const spans: Span[] = [];
  let start = 0;
  for (const end of valueEnds(text)) {
    if (parseJson(text.slice(start, end)) === undefined) return undefined;
    spans.push([start, end]);
    start = end;
  }
  return text.slice(start).trim() === "" ? spans : undefined;
}

/** Yields the offset after each outermost closing bracket. */
function* valueEnds(text: string): Generator<number> {
  let [depth, quoted] = [0, false];
  for (const { 0: token, index } of text.matchAll(/\\.|["{}[\]]/g)) {
    if (token === '"') quoted = !quoted;
    if (quoted || !"{}[]".includes(token)) continue;
    depth += "{[".includes(token) ? 1 : -1;
    if (depth > MAX_NESTING) return;
    if (depth <= 0) yield index + 1;
  }
}

/** JSON may break a line where YAML may not. */
export function parserInput({ text, json }: Piece): string {
  return json ? text.replace(/[\r\n\t]/g, " ") : text;
}
