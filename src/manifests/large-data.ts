import { isLike, isMeantAsManifest, resemblesManifest } from "./recognize.ts";

/** A document is parsed in one go, at a few megabytes a second, and nothing else in the process runs meanwhile. */
const LARGE = 1024 * 1024;
const MANIFEST_FIELDS = ["apiVersion", "kind", "metadata", "spec"];
/** Each line that starts in the first column, except for comments and the items of a list. */
const OUTERMOST_LINE = /^(?!-\s)[^\s#].*/gm;
const KEY = /^["']?([\p{L}\p{N}_$/.][^:"'\\]{0,1000}?) ?["']?:(?:\s|$)/u;

/** Whether a file is large and plainly holds no manifest, not even a broken one, so that it need not be parsed as YAML. */
export function isLargeData(text: string): boolean {
  if (text.length <= LARGE) return false;
  if (/^\s*[{[]/.test(text)) return isJsonData(text);
  return !/\bapiVersion\b/i.test(text) && text.split(/^---[ \t]*$/m).every(hasOnlyOtherKeys);
}

function isJsonData(text: string): boolean {
  try {
    const value: unknown = JSON.parse(text);
    return !isMeantAsManifest(value) && !resemblesManifest(value);
  } catch {
    return false;
  }
}

/** False for any document whose outermost keys cannot be told from its lines. */
function hasOnlyOtherKeys(document: string): boolean {
  if (/^([ \t\ufeff]*)[^\s#]/m.exec(document)?.[1]) return false;
  for (const [line] of document.matchAll(OUTERMOST_LINE)) {
    const key = KEY.exec(line)?.[1]?.trim();
    if (!key || MANIFEST_FIELDS.some((name) => isLike(key, name))) return false;
  }
  return true;
}
