import { distance } from "fastest-levenshtein";

const MAX_NAME_LENGTH = 253;
/** With more candidates, a similar name is likely chance, and comparing many unknown names would be slow. */
const MAX_CANDIDATES = 1000;
const MAX_LISTED = 8;

/** Returns the candidate that `name` is most likely a typo for. */
export function closest(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > MAX_NAME_LENGTH) return undefined;
  const plain = simplify(name);
  let best: string | undefined;
  let least = Math.min(3, Math.floor((plain.length + 1) / 4)) + 1;
  let seen = 0;
  for (const candidate of candidates) {
    if (++seen > MAX_CANDIDATES) return undefined;
    if (candidate === name || candidate === "") continue;
    const other = simplify(candidate);
    if (Math.abs(other.length - plain.length) > least) continue;
    const typos = countTypos(plain, other);
    if (typos < least || (typos === least && best !== undefined && candidate < best))
      [best, least] = [candidate, typos];
  }
  return best;
}

/** Returns text such as ` Did you mean "upload"?`, with its leading space, or "". */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const match = closest(name, candidates);
  return match === undefined ? "" : ` Did you mean "${match}"?`;
}

/** Returns a suggestion, or else lists the candidates if they are few. */
export function suggestFrom(name: string, candidates: Iterable<string>): string {
  const all = new Set<string>();
  for (const candidate of candidates) if (candidate && all.add(candidate).size > MAX_CANDIDATES) return "";
  const choices = all.size > 0 && all.size <= MAX_LISTED ? ` Choose from: ${[...all].join(", ")}.` : "";
  return didYouMean(name, all) || choices;
}

function simplify(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, "");
}

/** Two swapped letters count as one typo. */
function countTypos(a: string, b: string): number {
  const edits = distance(a, b);
  return edits === 2 && [...a].sort().join("") === [...b].sort().join("") ? 1 : edits;
}
