import pLimit from "p-limit";
import type { Collection, KubeClient } from "../../kube/client.ts";
import type { Resource } from "../../kube/discovery.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import { Batches } from "../../lib/batches.ts";
import { without } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { APP_LABEL, type AppId } from "../../state/ownership.ts";

export interface SearchResult {
  /** These have only metadata, and may include the objects of other apps. */
  readonly objects: readonly KubeObject[];
  /** False if some kind did not answer. */
  readonly isComplete: boolean;
}

interface Search {
  readonly app: AppId;
  /** The namespaces to search if a cluster-wide list is forbidden. */
  readonly namespaces: readonly string[];
}

const QUICK = { attempts: 3, timeoutMs: 5000 };
/** The apps' names go into one URL, whose length is limited. */
const APPS_PER_SEARCH = 50;

/** Batches the expensive lists of apps with the same identity, so that 200 syncs at once cost little more than one. */
export class SharedReads {
  readonly #client: KubeClient;
  readonly #searches = new Batches<Search, SearchResult>(APPS_PER_SEARCH);
  readonly #lists = new Batches<string, readonly KubeObject[]>();

  constructor(client: KubeClient) {
    this.#client = client;
  }

  /** Finds the objects of every kind that have the app's label. */
  search(request: Search): Promise<SearchResult> {
    return this.#searches.join("", request, (requests) => search(this.#client, requests));
  }

  /** Lists a collection without `managedFields`. Within a namespace, objects with the app's label may be left out. */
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

async function search(client: KubeClient, requests: readonly Search[]): Promise<SearchResult> {
  const { resources, unavailable } = await client.discovery.listResources();
  const labelSelector = `${APP_LABEL} in (${requests.map(({ app }) => app.name).join(",")})`;
  const namespaces = [...new Set(requests.flatMap((request) => request.namespaces))];
  const lists = await pLimit(8).map(
    resources.filter(({ kind, verbs }) => kind !== "Event" && verbs.includes("patch")),
    (resource) => listLabelled(client, resource, labelSelector, namespaces).catch(() => undefined),
  );
  return {
    objects: lists.flatMap((list) => list ?? []),
    isComplete: unavailable.length === 0 && !lists.includes(undefined),
  };
}

/** Lists in all namespaces if that is allowed, and otherwise in those of the given ones that are. */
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
