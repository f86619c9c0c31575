import { setTimeout as sleep } from "node:timers/promises";
import type { HttpAddress, SshAddress } from "./address.ts";
import type { Credentials } from "./credentials.ts";
import { GitError, isFault } from "./errors.ts";
import { httpTransport } from "./http-transport.ts";
import { sshTransport } from "./ssh-transport.ts";
import { type Limits, type Transport, withinLimits } from "./transport.ts";
import { type Listing, type PackRequest, parseListing, receivePack, requireWholePack } from "./upload-pack.ts";

const LISTING_LIMITS = { totalMs: 60_000, bytes: 64 << 20 };
const FETCH_LIMITS = { totalMs: 600_000, bytes: 512 << 20 };

/** How long a listing waits for the one before it, which may be stuck. */
const PATIENCE_MS = 1000;
const KEEP_LISTING_MS = 300_000;

interface Attempt {
  /** Infinite until it begins, so that every caller may join it. */
  begunAt: number;
  readonly listing: Promise<Listing>;
}

/** A repository on a server, as seen with one set of credentials. */
export class Remote {
  readonly label: string;
  readonly #transport: Transport;
  readonly #secrets: readonly string[];
  readonly #limits: Pick<Limits, "signal" | "silenceMs">;
  readonly #shared = new Map<string, Promise<unknown>>();
  #latest: Attempt | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #admitted = false;

  constructor(
    address: HttpAddress | SshAddress,
    credentials: Credentials,
    limits: Pick<Limits, "signal" | "silenceMs">,
  ) {
    this.label = address.label;
    this.#transport =
      address.kind === "http" ? httpTransport(address, credentials) : sshTransport(address, credentials);
    const { token, password, passphrase, proxy } = credentials;
    this.#secrets = [token, password, passphrase, proxy].filter((secret) => secret !== undefined);
    this.#limits = limits;
  }

  /** A listing begun no earlier than `freshAfter`, shared with whoever else it is fresh enough for. */
  list(freshAfter: number): Promise<Listing> {
    if (this.#latest && this.#latest.begunAt >= freshAfter) return this.#latest.listing;
    const turn = Promise.race([this.#latest?.listing.catch(() => {}), sleep(PATIENCE_MS, undefined, { ref: false })]);
    const attempt: Attempt = { begunAt: Infinity, listing: turn.then(() => this.#begin(attempt)) };
    this.#latest = attempt;
    return attempt.listing;
  }

  /** A mirror is shared, so its content is only for credentials that the server has accepted. */
  async admit(): Promise<void> {
    if (!this.#admitted) await this.list(performance.now());
  }

  /** Callers that want the same thing at once get one result, or one failure. */
  share<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const running = this.#shared.get(key) ?? work().finally(() => this.#shared.delete(key));
    this.#shared.set(key, running);
    return running as Promise<Result>;
  }

  fetch(request: PackRequest): Promise<void> {
    const send = (body: Buffer): Promise<Buffer> =>
      withinLimits({ ...this.#limits, ...FETCH_LIMITS }, (exchange) => this.#transport.uploadPack(body, exchange))
        .then(requireWholePack)
        .catch((error) => Promise.reject(this.#explain("Cannot fetch from", error)));
    return receivePack(request, send, this.#limits.signal);
  }

  async #begin(attempt: Attempt): Promise<Listing> {
    attempt.begunAt = performance.now();
    const forget = (): void => {
      if (this.#latest === attempt) this.#latest = undefined;
    };
    clearTimeout(this.#expiry);
    this.#expiry = setTimeout(forget, KEEP_LISTING_MS).unref();
    try {
      const limits = { ...this.#limits, ...LISTING_LIMITS };
      const listing = parseListing(await withinLimits(limits, (exchange) => this.#transport.advertise(exchange)));
      this.#admitted = true;
      return listing;
    } catch (error) {
      forget();
      if (isFault(error, "denied")) this.#admitted = false;
      throw this.#explain("Cannot read", error);
    }
  }

  /** A cause may quote the server, which may say anything. */
  #explain(failure: string, error: unknown): unknown {
    if (!(error instanceof GitError)) return error;
    const cause = this.#secrets.reduce((text, secret) => text.replaceAll(secret, "***"), error.message);
    const line = cause.slice(0, 300).replace(/[\s\p{Cc}]+/gu, " ");
    return new GitError(`${failure} ${this.label}: ${line.replace(/[. ]+$/, "")}.`, error.fault);
  }
}
