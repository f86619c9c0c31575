import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { CodedError } from "../lib/errors.ts";
import { listAt, textAt } from "../lib/fields.ts";
import { FIELD_MANAGER, type KubeObject, type ObjectMeta } from "../model/object.ts";
import { Credentials } from "./credentials.ts";
import { apiRoot, Discovery, type KindRef } from "./discovery.ts";
import { hasStatus, ignoreStatus } from "./errors.ts";
import { describeServer, findContext, type KubeconfigChoice } from "./kubeconfig.ts";
import { type Query, type Request, Transport } from "./transport.ts";

/** A collection without a namespace covers all namespaces. */
export type Collection = KindRef & {
  readonly namespace?: string;
  readonly labelSelector?: string;
  readonly fieldSelector?: string;
  /** Returns only the kind and metadata of each object. */
  readonly metadataOnly?: boolean;
  readonly pageSize?: number;
};

export type Target = KindRef & { readonly namespace?: string; readonly name: string };

export type CallOptions = Pick<Request, "signal" | "timeoutMs" | "attempts">;
type WriteOptions = CallOptions & { readonly dryRun?: boolean };

export interface DeleteOptions extends WriteOptions {
  readonly preconditions?: Pick<ObjectMeta, "uid" | "resourceVersion">;
  readonly propagationPolicy?: "Background" | "Foreground" | "Orphan";
}

export interface Page {
  readonly items: readonly KubeObject[];
  readonly resourceVersion: string;
  /** If the list expired midway, its last page also has the whole collection as it is now. */
  readonly relisted?: Page;
}

interface ClusterInfo {
  readonly context: string;
  /** The URL, without any user name or password. */
  readonly server: string;
  /** The context's default namespace. */
  readonly namespace: string;
}

type Defaults = Pick<Request, "headers" | "signal" | "onWarning"> & { readonly connectionId: string };

const PAGE_SIZE = 500;
/** This is the API server's own timeout for a request. */
const WHOLE_LIST_TIMEOUT_MS = 60_000;

export function targetOf({ apiVersion, kind, metadata }: KubeObject): Target {
  return { apiVersion, kind, namespace: metadata.namespace, name: metadata.name };
}

/** `interrupt` ends a plug-in's sign-in, which may otherwise wait for a person for minutes. */
export function connect(choice: KubeconfigChoice, interrupt?: AbortSignal): KubeClient {
  const credentials = new Credentials(() => findContext(choice), interrupt);
  const { name, namespace } = credentials.context;
  const server = describeServer(credentials.context);
  const transport = new Transport(credentials);
  const discovery = new Discovery((request) => transport.request(request));
  return new KubeClient({ context: name, server, namespace }, transport, discovery, { connectionId: randomUUID() });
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

  /** Two clients have the same identity only if they act as the same user of the same connection. */
  get identity(): string {
    return `${this.#defaults.connectionId} ${this.#defaults.headers?.["Impersonate-User"] ?? ""}`;
  }

  asServiceAccount(namespace: string, name: string): KubeClient {
    return this.#with({ headers: { "Impersonate-User": `system:serviceaccount:${namespace}:${name}` } });
  }

  /** Returns a client whose calls end with the signal, unless they have their own. */
  until(signal: AbortSignal): KubeClient {
    return this.#with({ signal });
  }

  /** Returns a client that passes the API server's warnings to this listener, in place of any earlier one. */
  withWarnings(onWarning: (text: string) => void): KubeClient {
    return this.#with({ onWarning });
  }

  /** Passes on a warning that the API server gave to a request made on this client's behalf. */
  warn(text: string): void {
    this.#defaults.onWarning?.(text);
  }

  /** Returns the API server's time, in milliseconds. */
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

  /** Returns undefined if the object does not exist. */
  async get(target: Target, options: CallOptions = {}): Promise<KubeObject | undefined> {
    const path = await this.pathOf(target);
    return (await this.request({ ...options, path }).catch(ignoreStatus(404))) as KubeObject | undefined;
  }

  async list(collection: Collection, options: CallOptions = {}): Promise<readonly KubeObject[]> {
    const items: KubeObject[] = [];
    for await (const page of this.pages(collection, options)) {
      if (page.relisted) return page.relisted.items;
      items.push(...page.items);
    }
    return items;
  }

  /**
   * Lists a collection page by page. If the server drops the list's snapshot midway (410), the rest comes from a new
   * list in one piece, as in client-go. Each object still comes once.
   */
  async *pages(collection: Collection, options: CallOptions = {}): AsyncGenerator<Page> {
    const { apiVersion, kind } = await this.discovery.resource(collection);
    const request = { ...options, ...(await this.collectionRequest(collection, "PartialObjectMetadataList")) };
    const read = async (query: Query, timeoutMs = options.timeoutMs): Promise<Page & { next?: string }> => {
      const listing = this.request({ ...request, timeoutMs, query: { ...request.query, ...query } });
      const list = await listing.catch((error) => this.#explainListError(error, collection));
      const items = listAt(list, "items").map((item) => Object.assign(item as KubeObject, { apiVersion, kind }));
      const resourceVersion = textAt(list, "metadata", "resourceVersion") ?? "";
      return { items, resourceVersion, next: textAt(list, "metadata", "continue") };
    };
    const nameOf = ({ metadata }: KubeObject): string => `${metadata.namespace}/${metadata.name}`;
    const limit = collection.pageSize ?? PAGE_SIZE;
    const seen = new Set<string>();
    let page: Awaited<ReturnType<typeof read>> | undefined = await read({ limit });
    const { resourceVersion } = page;
    while (page) {
      const next: string | undefined = page.next;
      if (next) for (const item of page.items) seen.add(nameOf(item));
      yield { items: page.items, resourceVersion };
      if (!next) return;
      page = await read({ limit, continue: next }).catch(ignoreStatus(410));
    }
    const relisted = await read({}, options.timeoutMs ?? WHOLE_LIST_TIMEOUT_MS);
    yield { items: relisted.items.filter((item) => !seen.has(nameOf(item))), resourceVersion, relisted };
  }

  async collectionRequest(collection: Collection, metadataKind: string): Promise<Request> {
    const { labelSelector, fieldSelector, metadataOnly } = collection;
    const Accept = `application/json;as=${metadataKind};g=meta.k8s.io;v=v1,application/json`;
    const path = await this.pathOf({ ...collection, name: undefined });
    return { path, query: { labelSelector, fieldSelector }, headers: metadataOnly ? { Accept } : {} };
  }

  /** Makes a server-side apply that forces conflicts. A `resourceVersion` in the object is a precondition. */
  async apply(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    const path = await this.pathOf(targetOf(object));
    const headers = { "Content-Type": "application/apply-patch+yaml" };
    // An apply refuses unknown fields in any case. Validation would only parse it again, for repeated keys.
    const query = { force: true, fieldValidation: "Ignore" };
    return this.#write({ ...options, method: "PATCH", path, body: object, headers, query, isCostly: true });
  }

  async create(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    const path = await this.pathOf({ ...targetOf(object), name: undefined });
    return this.#write({ ...options, method: "POST", path, body: object, query: { fieldValidation: "Strict" } });
  }

  /** Fails with 409 unless the object's `resourceVersion` is current. */
  async update(object: KubeObject, options: WriteOptions = {}): Promise<KubeObject> {
    return this.#write({ ...options, method: "PUT", path: await this.pathOf(targetOf(object)), body: object });
  }

  /** Sends an array as a JSON patch, and anything else as a merge patch. */
  async patch(target: Target, patch: unknown, options: WriteOptions = {}): Promise<KubeObject> {
    const headers = { "Content-Type": `application/${Array.isArray(patch) ? "json" : "merge"}-patch+json` };
    const path = await this.pathOf(target);
    return this.#write({ ...options, method: "PATCH", path, body: patch, headers, isCostly: true });
  }

  /** Deleting what is already gone succeeds. */
  async delete(target: Target, options: DeleteOptions = {}): Promise<void> {
    const { preconditions, propagationPolicy = "Background", dryRun } = options;
    const body = { preconditions, propagationPolicy, dryRun: dryRun ? ["All"] : undefined };
    const path = await this.pathOf(target);
    await this.request({ ...options, method: "DELETE", path, body, isCostly: true }).catch(ignoreStatus(404));
  }

  async #write({ dryRun, ...request }: Request & WriteOptions): Promise<KubeObject> {
    const query = { ...request.query, fieldManager: FIELD_MANAGER, dryRun: dryRun ? "All" : undefined };
    // Real creates and updates never queue, because locks, leases and token reviews are among them.
    return (await this.request({ ...request, query, isCostly: request.isCostly || dryRun })) as KubeObject;
  }

  /** Throws UnknownKindError if the kind has gone, and otherwise the list's own error. */
  async #explainListError(error: unknown, kind: KindRef): Promise<never> {
    if (!hasStatus(error, 404)) throw error;
    this.discovery.forget(kind);
    await this.discovery.resource(kind);
    throw error;
  }

  #with(changes: Partial<Defaults>): KubeClient {
    return new KubeClient(this.cluster, this.#transport, this.discovery, { ...this.#defaults, ...changes });
  }

  #withDefaults(request: Request): Request {
    const { headers, signal, onWarning } = this.#defaults;
    return { ...request, headers: { ...request.headers, ...headers }, signal: request.signal ?? signal, onWarning };
  }
}

/** Keeps a name within one segment of the path, so that it can never address another object. */
function segment(name: string): string {
  if (/^\.{0,2}$|[/%]/.test(name)) {
    throw new CodedError("invalid-name", `${JSON.stringify(name)} cannot be a name in Kubernetes.`);
  }
  return encodeURIComponent(name);
}
