import type { Request } from "express";
import type { KubeClient } from "../../kube/client.ts";
import { onAbort } from "../../lib/async.ts";
import { rateLimiter } from "../../lib/rate-limit.ts";
import { HttpError, tooMany } from "../http/http-error.ts";
import { type Access, Reviews, type User } from "./reviews.ts";
import { Rights } from "./rights.ts";

export interface Caller {
  readonly user: User;
  readonly rights: Rights;
  /** Throws once the token has stopped being valid. */
  recheck(): Promise<void>;
}

const MAX_STREAMS_PER_USER = 32;
const NO_TOKEN = 'Send a Kubernetes token in the header "Authorization: Bearer TOKEN".';
const BAD_TOKEN = "The cluster does not accept this token. It may have expired.";

/** Authenticates and rate-limits callers. Requests with a bad token never count against a user's limit. */
export class Authenticator {
  readonly #client: KubeClient;
  readonly #reviews: Reviews;
  readonly #userRate = rateLimiter({ burst: 300, perSecond: 30 });
  readonly #anonymousRate = rateLimiter({ burst: 60, perSecond: 2 });
  readonly #streams = new Map<string, number>();

  constructor(client: KubeClient) {
    this.#client = client;
    this.#reviews = new Reviews(client);
  }

  async authenticate({ headers, ip = "" }: Request, signal: AbortSignal): Promise<Caller> {
    const token = /^Bearer +([\x21-\x7e]+)$/i.exec(headers.authorization ?? "")?.[1];
    const found = token ? await this.#reviews.userOf(token, ip) : undefined;
    if (!token || !found) {
      throw this.#anonymousRate(ip) ? new HttpError(401, token ? BAD_TOKEN : NO_TOKEN) : tooMany("requests");
    }
    if (!this.#userRate(found.name)) throw tooMany("requests");

    // The user's groups may change while a stream is open.
    let user = found;
    const may = async (access: Access): Promise<boolean> => {
      signal.throwIfAborted();
      return this.#reviews.may(user, access);
    };
    const recheck = async (): Promise<void> => {
      const current = await this.#reviews.userOf(token, ip);
      if (!current) throw new HttpError(401, BAD_TOKEN);
      user = current;
    };
    return { user, rights: new Rights(user.name, may, this.#client.discovery), recheck };
  }

  /** Counts a stream against its user until the signal fires. */
  countStream({ name }: User, signal: AbortSignal): void {
    const open = (): number => this.#streams.get(name) ?? 0;
    if (open() >= MAX_STREAMS_PER_USER) throw tooMany("open streams");
    this.#streams.set(name, open() + 1);
    onAbort(signal, () => (open() > 1 ? this.#streams.set(name, open() - 1) : this.#streams.delete(name)));
  }
}
