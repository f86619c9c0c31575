import type { SourcePlace } from "../manifest.ts";
import { isQuotable } from "../yaml/locate.ts";

/** Moves a place in what a template printed to the line of the template that most likely printed it. */
export function templatePlace(place: SourcePlace, printed: string, template: string): SourcePlace {
  const [output, source] = [printed.split(/\r?\n/), template.split(/\r?\n/)];
  let line = 0;
  for (const text of output.slice(0, place.line)) line = nextMatch(source, text, line) ?? line;
  const excerpt = source[Math.max(0, line - 1)] ?? "";
  const text = output[place.line - 1] ?? "";
  const shift = excerpt.search(/\S|$/) - text.search(/\S|$/);
  const column = fits(excerpt, text) ? Math.min(place.column + shift, excerpt.concat("{{").indexOf("{{") + 1) : 1;
  const found = { file: place.file, line: Math.max(1, line), column: Math.max(1, column) };
  return place.excerpt !== undefined && isQuotable(template) ? { ...found, excerpt } : found;
}

/** Looks on from the last match, and then from the top, as a loop would print. */
function nextMatch(source: readonly string[], text: string, after: number): number | undefined {
  for (let step = 0; step < source.length; step++) {
    const index = (after + step) % source.length;
    if (fits(source[index] ?? "", text, index < after)) return index + 1;
  }
  return undefined;
}

/** Compares the text before the first action. Going back takes the same indentation too. */
function fits(templateLine: string, text: string, exactly = false): boolean {
  const action = templateLine.indexOf("{{");
  const literal = action < 0 ? templateLine.trimEnd() : templateLine.slice(0, action).trimEnd();
  if (literal.trim() === "") return false;
  const [wanted, found] = exactly ? [literal, text.trimEnd()] : [literal.trim(), text.trim()];
  return action < 0 ? found === wanted : found.startsWith(wanted);
}
