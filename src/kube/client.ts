import type { IncomingMessage } from "node:http";
import { Credentials } from "./credentials.ts";
import { apiRoot, Discovery, type KindRef } from "./discovery.ts";
import { hasStatus, ignoreStatus } from "./errors.ts";
import { listAt, textAt } from "./fields.ts";
import { findContext, type KubeconfigChoice } from "./kubeconfig.ts";
import type { KubeObject, ObjectMeta } from "./object.ts";
import { type Request, Transport } from "./transport.ts";

export const FIELD_MANAGER = "millrace";

/** Without a namespace: all of them. */
export type Collection = KindRef & {
  readonly namespace?: string;
  readonly labelSelector?: string;
  readonly fieldSelector?: string;
  /** Objects come with their kind and metadata alone. */
  readonly metadataOnly?: boolean;
  readonly pageSize?: number;
};

export type Target = KindRef & { readonly namespace?: string; readonly name: string };

export type CallOptions = Pick<Request, "signal" | "timeoutMs" | "attempts">;
export type WriteOptions = CallOptions & { readonly dryRun?: boolean };

export interface DeleteOptions extends WriteOptions {
  readonly preconditions?: Pick<ObjectMeta, "uid" | "resourceVersion">;
  readonly propagationPolicy?: "Background" | "Foreground" | "Orphan";
}

export interface Page {
  readonly items: readonly KubeObject[];
  readonly resourceVersion: string;
}

export interface ClusterInfo {
  readonly context: string;
  readonly server: string;
  /** The context's default namespace. */
  readonly namespace: string;
}

type Defaults = Pick<Request, "headers" | "signal" | "onWarning">;

const PAGE_SIZE = 500;

export function targetOf({ apiVersion, kind, metadata }: KubeObject): Target {
  return { apiVersion, kind, namespace: metadata.namespace, name: metadata.name };
}

export function connect(choice: KubeconfigChoice): KubeClient {
  const credentials = new Credentials(() => findContext(choice));
  const { name, server, namespace } = credentials.context;
  const transport = new Transport(credentials);
  const discovery = new Discovery((request) => transport.request(request));
  return new KubeClient({ context: name, server, namespace }, transport, discovery, {});
}

/** Reads and writes objects of any kind as plain data. */
export class KubeClient {
  readonly cluster: ClusterInfo;
  readonly discovery: Discovery;
  readonly #transport: Transport;
  readonly #defaults: Defaults;

  constructor(cluster: ClusterInfo, transport: Transport, discovery: Discovery, defaults: Defaults) {
    this.cluster = cluster;
    this.#transport = transport;
    this.discovery = discovery;
    this.#defaults = defaults;
  }

  asServiceAccount(namespace: string, name: string): KubeClient {
    const headers = { "Impersonate-User": `system:serviceaccount:${namespace}:${name}` };
    return new KubeClient(this.cluster, this.#transport, this.discovery, { ...this.#defaults, headers });
  }

  /** A client whose calls end with the signal, unless they bring their own. */
  until(signal: AbortSignal): KubeClient {
    return new KubeClient(this.cluster, this.#transport, this.discovery, { ...this.#defaults, signal });
  }

  /** A client that hands the API server's warnings to this listener, in place of any earlier one. */
  withWarnings(onWarning: (text: string) => void): KubeClient {
    return new KubeClient(this.cluster, this.#transport, this.discovery, { ...this.#defaults, onWarning });
  }

  /** The API server's clock, in milliseconds. */
  now(): number {
    return this.#transport.now();
  }

  request(request: Request): Promise<unknown> {
    return this.#transport.request(this.#withDefaults(request));
  }

  stream(request: Request): Promise<IncomingMessage> {
    return this.#transport.stream(this.#withDefaults(request));
  }

  async pathOf(target: KindRef & { readonly namespace?: string; readonly name?: string }): Promise<string> {
    const { apiVersion, plural, namespaced } = await this.discovery.resource(target);
    const namespace = namespaced && target.namespace ? `/namespaces/${segment(target.namespace)}` : "";
    return `${apiRoot(apiVersion)}${namespace}/${plural}${target.name === undefined ? "" : `/${segment(target.name)}`}`;
  }

  /** Undefined when it does not exist. */
  async get(target: Target, options: CallOptions = {}): Promise<KubeObject | undefined> {
    const path = await this.pathOf(target);
    return (await this.request({ ...options, path }).catch(ignoreStatus(404))) as KubeObject | undefined;
  }

  async list(collection: Collection, options: CallOptions = {}): Promise<readonly KubeObject[]> {
    const items: KubeObject[] = [];
    for await (const page of this.pages(collection, options)) items.push(...page.items);
    return items;
  }

  /** For collections too large to hold whole. */
  async *pages(collection: Collection, options: CallOptions = {}): AsyncGenerator<Page> {
    const { apiVersion, kind } = await this.discovery.resource(collection);
    const request = { ...options, ...(await this.collectionRequest(collection, "PartialObjectMetadataList")) };
    let next: string | undefined;
    do {
      const query = { ...request.query, limit: collection.pageSize ?? PAGE_SIZE, continue: next };
      const list = await this.request({ ...request, query }).catch(async (error) => {
        if (hasStatus(error, 404)) await this.#rediscover(collection);
        throw error;
      });
      const items = listAt(list, "items").map((item) => Object.assign(item as KubeObject, { apiVersion, kind }));
      yield { items, resourceVersion: textAt(list, "metadata", "resourceVersion") ?? "" };
      next = textAt(list, "metadata", "continue");
    } while (next);
  }

  async collectionRequest(collection: Collection, metadataKind: string): Promise<Request> {
    const { labelSelector, fieldSelector, metadataOnly } = collection;
    const Accept = `application/json;as=${metadataKind};g=meta.k8s.io;v=v1,application/json`;
    const path = await this.pathOf({ ...collection, name: undefined });
    return { path, query: { labelSelector, fieldSelector }, headers: metadataOnly ? { Accept } : {} };
  }

  /** Server-side apply, which wins every conflict. A `resourceVersion` in the object is a precondition. */
  async apply(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    const path = await this.pathOf(targetOf(object));
    const headers = { "Content-Type": "application/apply-patch+yaml" };
    // An apply refuses unknown fields in any case. Validation would only parse it again, for repeated keys.
    const query = { force: true, fieldValidation: "Ignore" };
    return this.#write({ ...options, method: "PATCH", path, body: object, headers, query, isCostly: true }, options);
  }

  async create(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    const path = await this.pathOf({ ...targetOf(object), name: undefined });
    return this.#write(
      { ...options, method: "POST", path, body: object, query: { fieldValidation: "Strict" } },
      options,
    );
  }

  /** Fails with 409 unless the object's `resourceVersion` is current. */
  async update(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    return this.#write({ ...options, method: "PUT", path: await this.pathOf(targetOf(object)), body: object }, options);
  }

  /** A list is a JSON patch, and anything else a merge patch. */
  async patch(target: Target, patch: unknown, options: WriteOptions = {}): Promise<KubeObject> {
    const headers = { "Content-Type": `application/${Array.isArray(patch) ? "json" : "merge"}-patch+json` };
    return this.#write({ ...options, method: "PATCH", path: await this.pathOf(target), body: patch, headers }, options);
  }

  /** Deleting what is already gone succeeds. */
  async delete(target: Target, options: DeleteOptions = {}): Promise<void> {
    const { preconditions, propagationPolicy = "Background", dryRun } = options;
    const body = { preconditions, propagationPolicy, dryRun: dryRun ? ["All"] : undefined };
    await this.request({ ...options, method: "DELETE", path: await this.pathOf(target), body }).catch(
      ignoreStatus(404),
    );
  }

  async #write(request: Request, { dryRun }: WriteOptions): Promise<KubeObject> {
    const query = { ...request.query, fieldManager: FIELD_MANAGER, dryRun: dryRun ? "All" : undefined };
    return (await this.request({ ...request, query })) as KubeObject;
  }

  /** Throws UnknownKindError if the kind has gone. */
  async #rediscover(kind: KindRef): Promise<void> {
    this.discovery.forget(kind);
    await this.discovery.resource(kind);
  }

  #withDefaults(request: Request): Request {
    const { headers, signal, onWarning } = this.#defaults;
    return { ...request, headers: { ...request.headers, ...headers }, signal: request.signal ?? signal, onWarning };
  }
}

/** A name stays one step of the path, so that it can never address another object. */
function segment(name: string): string {
  if (/^\.{0,2}$|[/%]/.test(name)) throw new Error(`${JSON.stringify(name)} cannot be a name in Kubernetes.`);
  return encodeURIComponent(name);
}
