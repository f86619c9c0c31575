import { listAt } from "../lib/fields.ts";
import { bytesAt, type GeneratedValue, toBytes } from "../model/generated.ts";
import type { KubeObject } from "../model/object.ts";
import { counterpartAt } from "./field-names.ts";

/** What the live object has in the place of a generated value, also if the text around that has changed. */
export function liveTextOf(value: GeneratedValue, stated: KubeObject, live: KubeObject): string | undefined {
  const { path, text, before, after } = value;
  const [statedTexts, liveTexts] = textsAt(value, stated, live);
  if (!before && typeof path.at(-1) !== "number") return liveTexts[0] || undefined;
  if (!before) {
    // A whole item of a list, such as the value of a flag, is found by the item before it.
    const previous = statedTexts[statedTexts.indexOf(text) - 1];
    if (previous === undefined) return liveTexts[0];
    return liveTexts.includes(previous) ? liveTexts[liveTexts.indexOf(previous) + 1] : undefined;
  }
  const linesIn = (texts: readonly string[]): string[] =>
    texts.flatMap((each) => each.split("\n")).filter((line) => line.startsWith(before));
  const [statedLines, liveLines] = [linesIn(statedTexts), linesIn(liveTexts)];
  if (statedLines.length !== liveLines.length) return undefined;
  const rest = liveLines[statedLines.indexOf(before + text + after)]?.slice(before.length) ?? "";
  const end = rest.endsWith(after) ? rest.length - after.length : rest.indexOf(after.charAt(0));
  return end > 0 ? rest.slice(0, end) : undefined;
}

/** Whether the live object has anything where the value is. */
export function hasLiveText({ path }: GeneratedValue, stated: KubeObject, live: KubeObject): boolean {
  return Boolean(counterpartAt(stated, path, live));
}

/** For an item of a list these are all of its items, since their positions may have changed. */
function textsAt({ path }: GeneratedValue, stated: KubeObject, live: KubeObject): readonly [string[], string[]] {
  const decoded = (items: readonly unknown[]): string[] =>
    items.flatMap((item) => (typeof item === "string" ? [toBytes(stated, path, item)] : []));
  if (typeof path.at(-1) !== "number")
    return [[bytesAt(stated, path) ?? ""], decoded([counterpartAt(stated, path, live)])];
  const list = path.slice(0, -1);
  return [decoded(listAt(stated, ...list)), decoded(listAt(counterpartAt(stated, list, live)))];
}
