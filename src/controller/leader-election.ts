import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Logger } from "pino";
import type { KubeClient, Target } from "../kube/client.ts";
import { hasStatus } from "../kube/errors.ts";
import { watchObject } from "../kube/wait.ts";
import { messageOf } from "../lib/errors.ts";
import { fieldsAt, numberAt, textAt } from "../lib/fields.ts";
import { Loop } from "../lib/loop.ts";
import { retry } from "../lib/retry.ts";
import type { KubeObject } from "../model/object.ts";

interface ElectionParts {
  readonly client: KubeClient;
  readonly log: Logger;
  /** When called with false, it must stop all writes before it returns. */
  readonly onChange: (isLeader: boolean) => void;
}

const LEASE = { apiVersion: "coordination.k8s.io/v1", kind: "Lease" };

// A leader that cannot renew stops well before another may take over. Each uses only its own clock.
const RENEW_MS = 2000;
const STOP_MS = 9000;
const EXPIRY_S = 12;
const RETRY_MS = 500;
const RESIGN_MS = 4000;
const CALL = { attempts: 1, timeoutMs: 5000 };

/** Competes for a Lease until the signal fires. */
export class Election {
  readonly #parts: ElectionParts;
  readonly #target: Target;
  readonly #signal: AbortSignal;
  readonly #identity = `${hostname()}_${randomUUID()}`;
  readonly #loop: Loop;
  #isLeader = false;
  #deadline?: NodeJS.Timeout;
  /** The Lease as this process just wrote it, so that a renewal is one request. */
  #written?: KubeObject;
  /** This is kept when the Lease is deleted, because its holder may still be writing. */
  #otherHolder?: { readonly holder: string; readonly renewal?: string; readonly expiresAt: number };
  #lastWarning?: string;

  constructor(lease: { readonly name: string; readonly namespace: string }, parts: ElectionParts, signal: AbortSignal) {
    this.#parts = parts;
    this.#target = { ...LEASE, ...lease };
    this.#signal = signal;
    this.#loop = new Loop(
      () => this.#round(),
      signal,
      (error) => this.#warn(error),
    );
    // The watch only makes a change known sooner. Nothing depends on it.
    const onObject = (seen: KubeObject | undefined): void => {
      if (holderOf(seen) === this.#identity) return;
      this.#written = undefined;
      this.#loop.wake();
    };
    watchObject(parts.client, this.#target, { onObject }, signal);
    this.#loop.wake();
  }

  /** Releases the Lease, so that the next leader need not wait. Call it once all writes have stopped. */
  async resign(): Promise<void> {
    await this.#loop.idle();
    clearTimeout(this.#deadline);
    const client = this.#parts.client.until(AbortSignal.timeout(RESIGN_MS));
    const free = async (): Promise<void> => {
      const lease = await client.get(this.#target);
      if (!lease || holderOf(lease) !== this.#identity) return;
      await client.update({ ...lease, spec: { ...fieldsAt(lease, "spec"), holderIdentity: undefined } });
    };
    // An aborted renewal may still reach the server first.
    await retry(free, { attempts: 2, isRetryable: (error) => hasStatus(error, 409) }).catch((error) =>
      this.#warn(error),
    );
  }

  async #round(): Promise<void> {
    try {
      this.#loop.wakeAfter(await this.#acquireOrRenew(this.#parts.client.until(this.#signal)));
      this.#lastWarning = undefined;
    } catch (error) {
      if (hasStatus(error, 409)) return this.#loop.wake();
      if (!this.#signal.aborted) this.#warn(error);
      this.#loop.wakeAfter(hasStatus(error, 401, 403, 404) ? RENEW_MS : RETRY_MS);
    }
  }

  /** Returns how long to wait before the next round. */
  async #acquireOrRenew(client: KubeClient): Promise<number> {
    const lease = this.#written ?? (await client.get(this.#target, CALL));
    this.#written = undefined;
    if (lease) this.#observe(lease);
    const leftMs = (this.#otherHolder?.expiresAt ?? 0) - performance.now();
    if (leftMs > 0) return Math.min(leftMs, RENEW_MS);

    const stopAt = performance.now() + STOP_MS;
    const claim = this.#claim(lease, client.now());
    this.#written = await (lease ? client.update(claim, CALL) : client.create(claim, CALL));
    // The process may have been paused during the request.
    if (performance.now() >= stopAt || this.#signal.aborted) return 0;
    clearTimeout(this.#deadline);
    this.#deadline = setTimeout(() => this.#stopLeading("it could not be renewed"), stopAt - performance.now());
    this.#startLeading();
    return RENEW_MS;
  }

  #observe(lease: KubeObject): void {
    const holder = holderOf(lease);
    const before = this.#otherHolder;
    if (!holder || holder === this.#identity) {
      this.#otherHolder = undefined;
      return;
    }
    this.#stopLeading(`${holder} holds it`);
    const renewal = textAt(lease, "spec", "renewTime");
    if (holder !== before?.holder) this.#parts.log.info({ leader: holder }, "standing by");
    else if (renewal === before.renewal) return;
    const seconds = numberAt(lease, "spec", "leaseDurationSeconds") ?? EXPIRY_S;
    this.#otherHolder = { holder, renewal, expiresAt: performance.now() + seconds * 1000 };
  }

  #claim(lease: KubeObject | undefined, now: number): KubeObject {
    const { name, namespace } = this.#target;
    const renewTime = new Date(now).toISOString().replace("Z", "000Z");
    const transitions = lease ? (numberAt(lease, "spec", "leaseTransitions") ?? 0) + 1 : 0;
    const term =
      holderOf(lease) === this.#identity
        ? fieldsAt(lease, "spec")
        : { holderIdentity: this.#identity, acquireTime: renewTime, leaseTransitions: transitions };
    const metadata = lease?.metadata ?? { name, namespace };
    return { ...LEASE, metadata, spec: { ...term, renewTime, leaseDurationSeconds: EXPIRY_S } };
  }

  #startLeading(): void {
    if (this.#isLeader) return;
    this.#isLeader = true;
    this.#parts.log.info({ leader: this.#identity }, "leading");
    this.#parts.onChange(true);
  }

  #stopLeading(cause: string): void {
    if (!this.#isLeader) return;
    this.#isLeader = false;
    this.#parts.onChange(false);
    this.#parts.log.warn({ cause }, "lost the Lease, and stopped writing");
  }

  #warn(error: unknown): void {
    const cause = messageOf(error);
    const { namespace, name } = this.#target;
    if (cause !== this.#lastWarning)
      this.#parts.log.warn({ lease: `${namespace}/${name}`, cause }, "cannot use the Lease");
    this.#lastWarning = cause;
  }
}

function holderOf(lease: KubeObject | undefined): string | undefined {
  return textAt(lease, "spec", "holderIdentity");
}
