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

export interface Survey {
  readonly resources: readonly Resource[];
  /** API versions that did not answer. What they hold is unknown, not absent. */
  readonly unavailable: readonly string[];
}

type Send = (request: Request) => Promise<unknown>;

/** Each request at once needs a connection of its own, whose handshake costs more than the request. */
const ASKED_AT_ONCE = 8;
const API_VERSION = /^([a-z0-9][a-z0-9.-]*\/)?[a-z0-9][a-z0-9-]*$/;

/** Finds where a kind is served. It asks only about groups in use, so a dead one hurts only its own users. */
export class Discovery {
  readonly #send: Send;
  readonly #found = new Map<string, Promise<Resource>>();
  readonly #asking = new Map<string, Promise<unknown>>();

  constructor(send: Send) {
    this.#send = send;
  }

  /** Only hits are remembered, so a kind is found as soon as its CRD is served. */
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

  /** After a 404 for a whole collection: its CRD may have changed or gone. */
  forget(ref: KindRef): void {
    this.#found.delete(cacheKey(ref));
  }

  /** Every kind that can be listed, each in one version. */
  async survey(): Promise<Survey> {
    const groups = listAt(await this.#ask("/apis"), "groups");
    const unavailable: string[] = [];
    const lists = await pLimit(ASKED_AT_ONCE).map(["v1", ...groups.flatMap(versionsOf)], (apiVersion) =>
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
    const groups = listAt(await this.#ask("/apis"), "groups");
    return groups.filter((item) => textAt(item, "name") === group).flatMap(versionsOf);
  }

  async #resourcesOf(apiVersion: string, limits: Partial<Request> = {}): Promise<readonly Resource[]> {
    if (!API_VERSION.test(apiVersion)) return [];
    const list = await this.#ask(apiRoot(apiVersion), limits).catch(ignoreStatus(404));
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

  #ask(path: string, limits: Partial<Request> = {}): Promise<unknown> {
    const asking = this.#asking.get(path) ?? this.#send({ path, ...limits }).finally(() => this.#asking.delete(path));
    this.#asking.set(path, asking);
    return asking;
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
