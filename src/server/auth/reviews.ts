import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { limitCallers } from "../http/caller-limits.ts";
import { HttpError } from "../http/http-error.ts";

export interface User {
  readonly name: string;
  readonly groups: readonly string[];
  readonly uid?: string;
  readonly extra: Fields;
  /** The key is equal for users whom an authorizer cannot tell apart. */
  readonly key: string;
}

export interface Access {
  readonly verb: string;
  readonly group: string;
  readonly resource: string;
  readonly subresource?: string;
  readonly namespace: string;
  /** Without a name, the access is to all objects of the resource. */
  readonly name?: string;
}

type Cache<Result> = LRUCache<string, { readonly result: Promise<Result>; expiresAt: number }>;

const CACHE_TTL_MS = 5000;

/** Makes TokenReviews and SubjectAccessReviews, and caches each result briefly. */
export class Reviews {
  readonly #client: KubeClient;
  // Tokens that have worked have their own cache, so that a flood of invalid ones cannot evict or delay them.
  readonly #validTokens: Cache<User | undefined> = new LRUCache({ max: 5000 });
  readonly #newTokens: Cache<User | undefined> = new LRUCache({ max: 1000 });
  readonly #access: Cache<boolean> = new LRUCache({ max: 50_000 });
  readonly #byAddress = limitCallers({ total: { running: 8, accepted: 5000 }, each: { running: 2, accepted: 500 } });
  readonly #byUser = limitCallers({ total: { running: 32, accepted: 50_000 }, each: { running: 8, accepted: 5000 } });

  constructor(client: KubeClient) {
    this.#client = client;
  }

  /** Returns undefined for a token that the cluster does not accept. */
  async userOf(token: string, address: string): Promise<User | undefined> {
    const key = digest(token);
    const load = (): Promise<User | undefined> => reviewToken(this.#client, token);
    if (this.#validTokens.get(key)) return cached(this.#validTokens, key, load);
    const user = await cached(this.#newTokens, key, () => this.#byAddress(address, load));
    const entry = this.#newTokens.get(key);
    if (user && entry) this.#validTokens.set(key, entry);
    return user;
  }

  may(user: User, access: Access): Promise<boolean> {
    const load = (): Promise<boolean> => this.#byUser(user.name, () => reviewAccess(this.#client, user, access));
    return cached(this.#access, user.key + JSON.stringify(access), load);
  }
}

function cached<Result>(cache: Cache<Result>, key: string, load: () => Promise<Result>): Promise<Result> {
  const known = cache.get(key);
  if (known && known.expiresAt > performance.now()) return known.result;
  const entry = { result: load(), expiresAt: Number.POSITIVE_INFINITY };
  cache.set(key, entry);
  entry.result.then(
    () => (entry.expiresAt = performance.now() + CACHE_TTL_MS),
    () => (entry.expiresAt = 0),
  );
  return entry.result;
}

async function reviewToken(client: KubeClient, token: string): Promise<User | undefined> {
  const status = await review(client, "authentication.k8s.io", "tokenreviews", { token });
  const name = textAt(status, "user", "username");
  if (status.authenticated !== true || !name) return undefined;
  const groups = listAt(status, "user", "groups").map(String);
  const user = { name, groups, uid: textAt(status, "user", "uid"), extra: fieldsAt(status, "user", "extra") };
  return { ...user, key: digest(JSON.stringify(user)) };
}

async function reviewAccess(client: KubeClient, { name, groups, uid, extra }: User, access: Access): Promise<boolean> {
  const spec = { user: name, groups, uid, extra, resourceAttributes: access };
  return valueAt(await review(client, "authorization.k8s.io", "subjectaccessreviews", spec), "allowed") === true;
}

async function review(client: KubeClient, group: string, resource: string, spec: Fields): Promise<Fields> {
  const path = `/apis/${group}/v1/${resource}`;
  try {
    const result = await client.request({ method: "POST", path, body: { spec }, attempts: 2, timeoutMs: 10_000 });
    return fieldsAt(result, "status");
  } catch (error) {
    if (!hasStatus(error, 401, 403)) throw error;
    const message = `The service cannot check callers. It needs the right to create ${resource}.${group}.`;
    throw new HttpError(503, message, { cause: error });
  }
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}
