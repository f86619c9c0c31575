import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import { targetOf } from "../../kube/client.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import { listAt } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import { memoize } from "../../lib/memoize.ts";
import { bytesAt, type GeneratedValue, replaceGenerated, toBytes } from "../../model/generated.ts";
import { isKind, SECRET } from "../../model/kinds.ts";
import type { KubeObject } from "../../model/object.ts";
import { counterpartAt } from "../../plan/field-names.ts";
import { DIGEST_ANNOTATION, FIELDS_ANNOTATION } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";
import { UnsafeWriteError } from "./write-errors.ts";

type Reader = Pick<AppContext, "client" | "members">;

const occurrencesIn = memoize((desired: DesiredObjects) =>
  groupBy(
    [...desired.values()].flatMap((item) => (item.generated ?? []).map((value) => ({ item, value }))),
    ({ value }) => [value.text],
  ),
);

/** Returns what git states, with the live text in place of each value that its chart generates. */
export async function withLiveGenerated(
  context: Reader,
  desired: Desired,
  live: KubeObject | undefined,
): Promise<KubeObject> {
  const { object, generated = [] } = desired;
  const texts = new Map<GeneratedValue, string | undefined>();
  for (const value of generated) {
    const own = live && !restartsNow(value, desired, live) ? liveTextOf(value, object, live) : undefined;
    const text = own ?? (value.restartsPods ? undefined : await findElsewhere(context, value.text));
    if (text === undefined && live && isKind(object, SECRET) && counterpartAt(object, value.path, live)) {
      throw new UnsafeWriteError(
        `the chart generates a part of ${value.path.join(".")}, and millrace cannot find that part in the live value. ` +
          "To accept a new one, remove the key from the live Secret.",
        value.path,
      );
    }
    texts.set(value, text);
  }
  return replaceGenerated(object, generated, (value) => texts.get(value));
}

/** Pods restart for a change in git, but not for an adoption or the first write after an upgrade of millrace. */
function restartsNow({ restartsPods }: GeneratedValue, { digest }: Desired, { metadata }: KubeObject): boolean {
  const { [DIGEST_ANNOTATION]: liveDigest, [FIELDS_ANNOTATION]: fields } = metadata.annotations ?? {};
  return restartsPods && fields !== undefined && liveDigest !== digest;
}

/** A chart often puts one password into several objects, or one certificate also into a base64 field. */
async function findElsewhere(context: Reader, text: string): Promise<string | undefined> {
  const same = await findLive(context, text);
  if (same !== undefined) return same;
  const decoded = await findLive(context, Buffer.from(text, "base64").toString("latin1"));
  return decoded && btoa(decoded);
}

async function findLive({ client, members }: Reader, text: string): Promise<string | undefined> {
  for (const { item, value } of occurrencesIn(members.expected).get(text) ?? []) {
    const live = members.objects.get(item.key) ?? (await client.get(targetOf(item.object)).catch(ignoreUnknownKind));
    const found = live && liveTextOf(value, item.object, live);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Finds the live text in the place of a generated value, even if the text around it has changed. */
function liveTextOf(value: GeneratedValue, stated: KubeObject, live: KubeObject): string | undefined {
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

/** Returns the stated and the live texts. For a list item it returns all items, since they may have moved. */
function textsAt({ path }: GeneratedValue, stated: KubeObject, live: KubeObject): readonly [string[], string[]] {
  const decoded = (items: readonly unknown[]): string[] =>
    items.flatMap((item) => (typeof item === "string" ? [toBytes(stated, path, item)] : []));
  if (typeof path.at(-1) !== "number")
    return [[bytesAt(stated, path) ?? ""], decoded([counterpartAt(stated, path, live)])];
  const list = path.slice(0, -1);
  return [decoded(listAt(stated, ...list)), decoded(listAt(counterpartAt(stated, list, live)))];
}
