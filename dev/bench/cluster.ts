import { join } from "node:path";
import pLimit from "p-limit";
import { connect as connectClient, type KubeClient, type Target } from "../../src/kube/client.ts";
import type { KubeObject } from "../../src/model/object.ts";
import { type Api, connect, ignore } from "../cluster/api.ts";
import {
  apiServerReady,
  type ControlPlane,
  installArgoCrds,
  prepareControlPlane,
  startApiServer,
  startEtcd,
} from "../cluster/api-server.ts";
import type { Daemon } from "../cluster/child.ts";
import { eventually } from "../cluster/eventually.ts";

/** Where objects go that name no namespace. */
export const NAMESPACE = "default";

const OPERATIONS_PER_TRANSACTION = 128;

/** An API server and etcd with Argo's full CRDs, and no controllers. */
export class Cluster {
  readonly plane: ControlPlane;
  readonly api: Api;
  readonly client: KubeClient;
  readonly #signal: AbortSignal;
  readonly #daemons: readonly Daemon[];
  #emptyAt = 0;

  private constructor(plane: ControlPlane, signal: AbortSignal) {
    this.plane = plane;
    this.#daemons = [startEtcd(plane), startApiServer(plane)];
    this.#signal = AbortSignal.any([signal, ...this.#daemons.map(({ crashed }) => crashed)]);
    this.api = connect(plane.access, this.#signal);
    this.client = connectClient({ kubeconfig: plane.kubeconfig }).until(this.#signal);
  }

  /** Call `stop` in any case. */
  static async start(folder: string, signal: AbortSignal): Promise<Cluster> {
    return new Cluster(await prepareControlPlane(folder, join(folder, "kubeconfig")), signal);
  }

  async ready(): Promise<void> {
    await apiServerReady(this.api, this.#signal);
    await installArgoCrds(this.plane.access, "full", this.#signal);
    // The peers read this document, which the API server makes when it is first asked.
    await eventually(() => this.api("GET", "/openapi/v3/apis/argoproj.io/v1alpha1"), { signal: this.#signal });
    this.#emptyAt = Number((await this.#etcd("range", { key: btoa("/") })).header.revision);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#daemons.map((daemon) => daemon.stop()));
  }

  /** Removes all that was made since `ready`. It goes to etcd, as no controller is there to finish a deletion. */
  async reset(): Promise<void> {
    const everything = { key: btoa("/registry/"), range_end: btoa("/registry0"), keys_only: true };
    const { kvs = [] } = await this.#etcd("range", { ...everything, min_create_revision: this.#emptyAt + 1 });
    const deletions = kvs.map(({ key }) => ({ request_delete_range: { key } }));
    while (deletions.length > 0) await this.#etcd("txn", { success: deletions.splice(0, OPERATIONS_PER_TRANSACTION) });
    // A list waits until the API server's cache has caught up.
    for (const plural of ["workflowtemplates", "cronworkflows", "workflows"]) {
      await eventually(() => this.api("GET", `/apis/argoproj.io/v1alpha1/${plural}`), { signal: this.#signal });
    }
  }

  async addNamespaces(names: Iterable<string>): Promise<void> {
    for (const name of new Set(names)) {
      await this.api("POST", "/api/v1/namespaces", { metadata: { name } }).catch(ignore(409));
    }
  }

  async find(object: KubeObject): Promise<KubeObject | undefined> {
    return this.client.get(targetOf(object));
  }

  /** Throws unless each of the objects is in the cluster. */
  async require(objects: readonly KubeObject[]): Promise<void> {
    const kinds = new Map(objects.map(({ apiVersion, kind }) => [`${apiVersion} ${kind}`, { apiVersion, kind }]));
    const lists = await pLimit(4).map(kinds.values(), (kind) => this.client.list({ ...kind, metadataOnly: true }));
    const nameOf = ({ kind, metadata }: KubeObject, namespace?: string): string =>
      `${kind} ${namespace}/${metadata.name}`;
    const live = new Set(lists.flat().map((object) => nameOf(object, object.metadata.namespace)));
    const missing = objects.find(
      (object) => !live.has(nameOf(object, targetOf(object).namespace)) && !live.has(nameOf(object)),
    );
    if (missing) throw new Error(`${missing.kind} ${missing.metadata.name} is not in the cluster.`);
  }

  async #etcd(call: string, request: object): Promise<{ header: { revision: string }; kvs?: { key: string }[] }> {
    const url = `${this.plane.etcd.client}/v3/kv/${call}`;
    const response = await fetch(url, { method: "POST", body: JSON.stringify(request) });
    if (!response.ok) throw new Error(`etcd refused a ${call}: ${await response.text()}`);
    return response.json() as Promise<{ header: { revision: string } }>;
  }
}

export function targetOf({ apiVersion, kind, metadata }: KubeObject): Target {
  return { apiVersion, kind, namespace: metadata.namespace ?? NAMESPACE, name: metadata.name };
}
