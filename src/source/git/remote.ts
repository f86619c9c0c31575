import { Batches } from "../../lib/batches.ts";
import { hasCode } from "../../lib/errors.ts";
import type { RemoteAddress } from "./address.ts";
import type { Credentials } from "./credentials.ts";
import { GitError } from "./errors.ts";
import { httpTransport } from "./http-transport.ts";
import { sshTransport } from "./ssh-transport.ts";
import { type Limits, type Transport, withinLimits } from "./transport.ts";
import { type Listing, type PackRequest, parseListing, receivePack, requireWholePack } from "./upload-pack.ts";

const LISTING_LIMITS = { totalMs: 60_000, bytes: 64 << 20 };
const FETCH_LIMITS = { totalMs: 600_000, bytes: 512 << 20 };
const KEEP_LISTING_MS = 300_000;

/** A repository on a server, as seen with one set of credentials. */
export class Remote {
  readonly label: string;
  readonly #transport: Transport;
  readonly #secrets: readonly string[];
  readonly #limits: Pick<Limits, "signal" | "silenceMs">;
  readonly #running = new Map<string, Promise<unknown>>();
  readonly #listings = new Batches<undefined, Listing>();
  #latest: { readonly begunAt: number; readonly listing: Promise<Listing> } | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #hasAccess = false;

  constructor(address: RemoteAddress, credentials: Credentials, limits: Pick<Limits, "signal" | "silenceMs">) {
    this.label = address.label;
    this.#transport =
      address.kind === "http" ? httpTransport(address, credentials) : sshTransport(address, credentials);
    const { token, password, passphrase, proxy } = credentials;
    this.#secrets = [token, password, passphrase, proxy].filter((secret) => secret !== undefined);
    this.#limits = limits;
  }

  /** Lists the refs. It reuses the latest listing if that began no earlier than `freshAfter`. */
  list(freshAfter: number): Promise<Listing> {
    if (this.#latest && this.#latest.begunAt >= freshAfter) return this.#latest.listing;
    return this.#listings.join("refs", undefined, () => this.#startListing());
  }

  /** Throws unless the server accepts these credentials, since apps with other credentials share the mirror. */
  async requireAccess(): Promise<void> {
    if (!this.#hasAccess) await this.list(performance.now());
  }

  /** Runs the work once for all concurrent callers with the same key. */
  deduplicate<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const running = this.#running.get(key) ?? work().finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running as Promise<Result>;
  }

  fetch(request: PackRequest): Promise<void> {
    const send = (body: Buffer): Promise<Buffer> =>
      withinLimits({ ...this.#limits, ...FETCH_LIMITS }, (exchange) => this.#transport.uploadPack(body, exchange))
        .then(requireWholePack)
        .catch((error) => Promise.reject(this.#explain("Cannot fetch from", error)));
    return receivePack(request, send, this.#limits.signal);
  }

  #startListing(): Promise<Listing> {
    const latest = { begunAt: performance.now(), listing: this.#readListing() };
    this.#latest = latest;
    const forget = (): void => {
      if (this.#latest === latest) this.#latest = undefined;
    };
    clearTimeout(this.#expiry);
    this.#expiry = setTimeout(forget, KEEP_LISTING_MS).unref();
    latest.listing.catch(forget);
    return latest.listing;
  }

  async #readListing(): Promise<Listing> {
    try {
      const limits = { ...this.#limits, ...LISTING_LIMITS };
      const listing = parseListing(await withinLimits(limits, (exchange) => this.#transport.advertise(exchange)));
      this.#hasAccess = true;
      return listing;
    } catch (error) {
      if (hasCode(error, "git-denied")) this.#hasAccess = false;
      throw this.#explain("Cannot read", error);
    }
  }

  /** Adds the repository's address to the message, and masks any credential that the server has quoted. */
  #explain(failure: string, error: unknown): unknown {
    if (!(error instanceof GitError)) return error;
    const reason = this.#secrets.reduce((text, secret) => text.replaceAll(secret, "***"), error.message);
    const line = reason.slice(0, 300).replace(/[\s\p{Cc}]+/gu, " ");
    error.mayQuoteSecret ||= line !== error.message;
    return new GitError(`${failure} ${this.label}: ${line.replace(/[. ]+$/, "")}.`, error.code, { cause: error });
  }
}
