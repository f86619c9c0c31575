import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import { targetOf } from "../../kube/client.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import { groupBy } from "../../lib/graph.ts";
import { memoize } from "../../lib/memoize.ts";
import { type GeneratedValue, replaceGenerated } from "../../model/generated.ts";
import { isKind, SECRET } from "../../model/kinds.ts";
import type { KubeObject } from "../../model/object.ts";
import { hasLiveText, liveTextOf } from "../../plan/generated.ts";
import { DIGEST_ANNOTATION, FIELDS_ANNOTATION } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";
import { UnsafeWriteError } from "./refusals.ts";

type Reader = Pick<AppContext, "client" | "members">;

/** Where each generated text occurs in a commit. */
const placesIn = memoize((desired: DesiredObjects) =>
  groupBy(
    [...desired.values()].flatMap((item) => (item.generated ?? []).map((value) => ({ item, value }))),
    ({ value }) => [value.text],
  ),
);

/** What git states, with the live text in place of each value that its chart generates. */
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
    if (text === undefined && live && isKind(object, SECRET) && hasLiveText(value, object, live)) {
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
  for (const { item, value } of placesIn(members.expected).get(text) ?? []) {
    const live = members.objects.get(item.key) ?? (await client.get(targetOf(item.object)).catch(ignoreUnknownKind));
    const found = live && liveTextOf(value, item.object, live);
    if (found !== undefined) return found;
  }
  return undefined;
}
