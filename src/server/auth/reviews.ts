import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { HttpError } from "../http/http-error.ts";
import { fairQueue } from "./queue.ts";

export interface User {
  readonly name: string;
  readonly groups: readonly string[];
  readonly uid?: string;
  readonly extra: Fields;
  /** Equal for users whom an authorizer cannot tell apart. */
  readonly key: string;
}

export interface Access {
  readonly verb: string;
  readonly group: string;
  readonly resource: string;
  readonly subresource?: string;
  readonly namespace: string;
  /** Without one: all of them. */
  readonly name?: string;
}

export interface Reviews {
  /** Undefined for a token that the cluster does not accept. */
  userOf(token: string, address: string): Promise<User | undefined>;
  may(user: User, access: Access): Promise<boolean>;
}

interface Cached<Answer> {
  readonly answer: Promise<Answer>;
  until: number;
}

const FRESH_MS = 5000;

/** Asks the cluster who holds a token and what they may do, and remembers each answer briefly. */
export function newReviews(client: KubeClient): Reviews {
  // Apart, so that a flood of made-up tokens neither evicts those that have worked nor delays them.
  const proven = new LRUCache<string, Cached<User | undefined>>({ max: 5000 });
  const unproven = new LRUCache<string, Cached<User | undefined>>({ max: 1000 });
  const verdicts = new LRUCache<string, Cached<boolean>>({ max: 50_000 });
  const strangers = fairQueue({ atOnce: 8, eachAtOnce: 2, eachWaiting: 500, waiting: 5000 });
  const askers = fairQueue({ atOnce: 32, eachAtOnce: 8, eachWaiting: 5000, waiting: 50_000 });

  return {
    async userOf(token, address) {
      const key = digest(token);
      const ask = (): Promise<User | undefined> => reviewToken(client, token);
      if (proven.get(key)) return cached(proven, key, ask);
      const user = await cached(unproven, key, () => strangers(address, ask));
      const entry = unproven.get(key);
      if (user && entry) proven.set(key, entry);
      return user;
    },
    may(user, access) {
      const ask = (): Promise<boolean> => askers(user.name, () => reviewAccess(client, user, access));
      return cached(verdicts, user.key + JSON.stringify(access), ask);
    },
  };
}

function cached<Answer>(
  cache: LRUCache<string, Cached<Answer>>,
  key: string,
  ask: () => Promise<Answer>,
): Promise<Answer> {
  const known = cache.get(key);
  if (known && known.until > performance.now()) return known.answer;
  const entry = { answer: ask(), until: Number.POSITIVE_INFINITY };
  cache.set(key, entry);
  entry.answer.then(
    () => (entry.until = performance.now() + FRESH_MS),
    () => (entry.until = 0),
  );
  return entry.answer;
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
    const answer = await client.request({ method: "POST", path, body: { spec }, attempts: 2, timeoutMs: 10_000 });
    return fieldsAt(answer, "status");
  } catch (error) {
    if (!hasStatus(error, 401, 403)) throw error;
    throw new HttpError(503, `The service cannot check callers. It needs the right to create ${resource}.${group}.`);
  }
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}
