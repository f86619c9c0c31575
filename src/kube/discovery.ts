import pLimit from "p-limit";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import { type GroupKind, groupOf, kindName } from "../model/object.ts";
import { ignoreStatus, UnknownKindError } from "./errors.ts";
import type { Request } from "./transport.ts";

/** A kind in a given version, or in whichever version the cluster prefers. */
export type KindRef = GroupKind | { readonly apiVersion: string; readonly kind: string };

export interface Resource extends GroupKind {
  readonly apiVersion: string;
  readonly plural: string;
  readonly namespaced: boolean;
  readonly verbs: readonly string[];
}

interface ResourceList {
  readonly resources: readonly Resource[];
  /** The API versions that did not answer. Their kinds are unknown, not absent. */
  readonly unavailable: readonly string[];
}

type Send = (request: Request) => Promise<unknown>;

/** Each concurrent request needs its own connection, whose handshake costs more than the request. */
const MAX_CONCURRENT_REQUESTS = 8;
const API_VERSION = /^([a-z0-9][a-z0-9.-]*\/)?[a-z0-9][a-z0-9-]*$/;

/** Finds where a kind is served. It asks only about groups in use, so a broken group affects only its own users. */
export class Discovery {
  readonly #send: Send;
  readonly #found = new Map<string, Promise<Resource>>();
  readonly #pending = new Map<string, Promise<unknown>>();

  constructor(send: Send) {
    this.#send = send;
  }

  /** Caches only kinds that were found, so that a new kind is found as soon as its CRD is served. */
  resource(ref: KindRef): Promise<Resource> {
    const key = cacheKey(ref);
    let found = this.#found.get(key);
    if (!found) {
      found = this.#find(ref);
      this.#found.set(key, found);
      found.catch(() => this.#found.delete(key));
    }
    return found;
  }

  /** Drops a kind from the cache. A 404 for a whole collection means that its CRD may have changed or gone. */
  forget(ref: KindRef): void {
    this.#found.delete(cacheKey(ref));
  }

  /** Returns every kind that can be listed, each in one version. */
  async listResources(): Promise<ResourceList> {
    const groups = listAt(await this.#get("/apis"), "groups");
    const unavailable: string[] = [];
    const lists = await pLimit(MAX_CONCURRENT_REQUESTS).map(["v1", ...groups.flatMap(versionsOf)], (apiVersion) =>
      this.#resourcesOf(apiVersion, { attempts: 2, timeoutMs: 5000 }).catch(() => {
        unavailable.push(apiVersion);
        return [];
      }),
    );
    const byKind = new Map<string, Resource>();
    for (const resource of lists.flat()) {
      if (resource.verbs.includes("list") && !byKind.has(kindName(resource))) byKind.set(kindName(resource), resource);
    }
    for (const resource of byKind.values()) this.#found.set(cacheKey(resource), Promise.resolve(resource));
    return { resources: [...byKind.values()], unavailable };
  }

  async #find(ref: KindRef): Promise<Resource> {
    for (const apiVersion of "apiVersion" in ref ? [ref.apiVersion] : await this.#versions(ref.group)) {
      const resource = (await this.#resourcesOf(apiVersion)).find(({ kind }) => kind === ref.kind);
      if (resource) return resource;
    }
    const where = "apiVersion" in ref ? ref.apiVersion : ref.group || "v1";
    throw new UnknownKindError(`The cluster has no kind ${ref.kind} in ${where}. Is its CRD installed?`);
  }

  async #versions(group: string): Promise<readonly string[]> {
    if (!group) return ["v1"];
    const groups = listAt(await this.#get("/apis"), "groups");
    return groups.filter((item) => textAt(item, "name") === group).flatMap(versionsOf);
  }

  async #resourcesOf(apiVersion: string, limits: Partial<Request> = {}): Promise<readonly Resource[]> {
    if (!API_VERSION.test(apiVersion)) return [];
    const list = await this.#get(apiRoot(apiVersion), limits).catch(ignoreStatus(404));
    return listAt(list, "resources")
      .map((item) => ({
        apiVersion,
        group: groupOf(apiVersion),
        kind: textAt(item, "kind") ?? "",
        plural: textAt(item, "name") ?? "",
        namespaced: valueAt(item, "namespaced") === true,
        verbs: listAt(item, "verbs").map(String),
      }))
      .filter(({ plural }) => !plural.includes("/"));
  }

  #get(path: string, limits: Partial<Request> = {}): Promise<unknown> {
    const pending =
      this.#pending.get(path) ?? this.#send({ path, ...limits }).finally(() => this.#pending.delete(path));
    this.#pending.set(path, pending);
    return pending;
  }
}

export function apiRoot(apiVersion: string): string {
  return apiVersion.includes("/") ? `/apis/${apiVersion}` : `/api/${apiVersion}`;
}

function cacheKey(ref: KindRef): string {
  return "apiVersion" in ref ? `${ref.apiVersion} ${ref.kind}` : kindName(ref);
}

function versionsOf(group: unknown): string[] {
  const versions = [valueAt(group, "preferredVersion"), ...listAt(group, "versions")];
  return [...new Set(versions.flatMap((version) => textAt(version, "groupVersion") ?? []))];
}
