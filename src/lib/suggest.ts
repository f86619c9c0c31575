import { distance } from "fastest-levenshtein";

const LONGEST_NAME = 253;
/** Among more, a near name is chance, and many unknown names would take long to compare. */
const MOST_CANDIDATES = 1000;
const MOST_LISTED = 8;

/** The candidate that `name` is most likely a slip for. */
export function closest(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > LONGEST_NAME) return undefined;
  const plain = simplify(name);
  let best: string | undefined;
  let least = Math.min(3, Math.floor((plain.length + 1) / 4)) + 1;
  let seen = 0;
  for (const candidate of candidates) {
    if (++seen > MOST_CANDIDATES) return undefined;
    if (candidate === name || candidate === "") continue;
    const other = simplify(candidate);
    if (Math.abs(other.length - plain.length) > least) continue;
    const slips = countSlips(plain, other);
    if (slips < least || (slips === least && best !== undefined && candidate < best))
      [best, least] = [candidate, slips];
  }
  return best;
}

/** ` Did you mean "upload"?` with its leading space, or nothing. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const match = closest(name, candidates);
  return match === undefined ? "" : ` Did you mean "${match}"?`;
}

/** A suggestion, or else what there is to choose from, when that is little. */
export function suggestFrom(name: string, candidates: Iterable<string>): string {
  const all = new Set<string>();
  for (const candidate of candidates) if (candidate && all.add(candidate).size > MOST_CANDIDATES) return "";
  const choices = all.size > 0 && all.size <= MOST_LISTED ? ` Choose from: ${[...all].join(", ")}.` : "";
  return didYouMean(name, all) || choices;
}

function simplify(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, "");
}

/** Two swapped letters are one slip. */
function countSlips(a: string, b: string): number {
  const edits = distance(a, b);
  return edits === 2 && [...a].sort().join("") === [...b].sort().join("") ? 1 : edits;
}
