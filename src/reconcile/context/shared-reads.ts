import pLimit from "p-limit";
import type { Collection, KubeClient } from "../../kube/client.ts";
import type { Resource } from "../../kube/discovery.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import { Batches } from "../../lib/batches.ts";
import { without } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { APP_LABEL, type AppId } from "../../state/ownership.ts";

export interface Found {
  /** Metadata alone, and maybe of other apps too. */
  readonly objects: readonly KubeObject[];
  /** False if some kind did not answer. */
  readonly isWhole: boolean;
}

interface Seeker {
  readonly app: AppId;
  /** Where to look if the user may not look everywhere. */
  readonly namespaces: readonly string[];
}

const QUICK = { attempts: 3, timeoutMs: 5000 };
/** Their names go into a URL. */
const SEEKERS_AT_ONCE = 50;

/** The wide reads of a sync. Apps with the same rights share one of these, so that 200 at once cost little more than one. */
export class SharedReads {
  readonly #client: KubeClient;
  readonly #searches = new Batches<Seeker, Found>(SEEKERS_AT_ONCE);
  readonly #lists = new Batches<string, readonly KubeObject[]>();

  constructor(client: KubeClient) {
    this.#client = client;
  }

  /** What bears the app's label, of every kind. */
  search(seeker: Seeker): Promise<Found> {
    return this.#searches.join("", seeker, (seekers) => search(this.#client, seekers));
  }

  /** A collection without its field lists. Within a namespace, what bears the app's label may be left out. */
  listOthers({ name }: AppId, collection: Collection): Promise<readonly KubeObject[]> {
    return this.#lists.join(JSON.stringify(collection), name, async (names) => {
      // Across namespaces, an app of the same name may be among the others.
      const isNarrow = collection.namespace !== undefined && names.every((other) => other === name);
      const listed = await this.#client.list({
        ...collection,
        labelSelector: isNarrow ? `${APP_LABEL}!=${name}` : undefined,
      });
      return listed.map((object) => ({ ...object, metadata: without(object.metadata, ["managedFields"]) }));
    });
  }
}

async function search(client: KubeClient, seekers: readonly Seeker[]): Promise<Found> {
  const { resources, unavailable } = await client.discovery.survey();
  const labelSelector = `${APP_LABEL} in (${seekers.map(({ app }) => app.name).join(",")})`;
  const namespaces = [...new Set(seekers.flatMap((seeker) => seeker.namespaces))];
  const lists = await pLimit(8).map(
    resources.filter(({ kind, verbs }) => kind !== "Event" && verbs.includes("patch")),
    (resource) => listLabelled(client, resource, labelSelector, namespaces).catch(() => undefined),
  );
  return {
    objects: lists.flatMap((list) => list ?? []),
    isWhole: unavailable.length === 0 && !lists.includes(undefined),
  };
}

/** Everywhere if the user may, and otherwise in the given namespaces, as far as the user may. */
async function listLabelled(
  client: KubeClient,
  { apiVersion, kind, namespaced }: Resource,
  labelSelector: string,
  namespaces: readonly string[],
): Promise<readonly KubeObject[]> {
  const list = (namespace?: string): Promise<readonly KubeObject[]> =>
    client.list({ apiVersion, kind, namespace, labelSelector, metadataOnly: true }, QUICK);
  try {
    return await list();
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    const lists = await Promise.all((namespaced ? namespaces : []).map((name) => list(name).catch(ignoreStatus(403))));
    return lists.flatMap((objects) => objects ?? []);
  }
}
