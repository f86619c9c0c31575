import cron from "node-cron";
import type { AppConfig } from "../config/schema.ts";
import { MAX_TIMER_MS, onAbort } from "../lib/async.ts";
import { CodedError, messageOf } from "../lib/errors.ts";
import { Loop } from "../lib/loop.ts";
import { backoffMs } from "../lib/retry.ts";
import type { AppSource } from "../reconcile/app-source.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import type { AppRecord } from "../state/record.ts";
import type { ControllerEvent } from "./state-machine.ts";

/** A listing of the refs may be this old, so that apps with the same repository and interval share one. */
const SHARING_MS = 500;

export function retryMs(failures: number): number {
  return backoffMs(failures, 1000, 30_000);
}

/** The times are the API server's, in milliseconds. */
export interface GitChecks {
  readonly answeredAt?: number;
  /** Since when a check has been due without an answer. */
  readonly dueSince?: number;
  readonly isFailing: boolean;
}

/** Asks git about a ref. It has a loop of its own, so that a new commit can end a sync's wait. */
export class RefPoller {
  readonly #source: AppSource;
  readonly #onAnswer: (event: ControllerEvent) => void;
  readonly #loop: Loop;
  readonly #now: () => number;
  #failures = 0;
  #asked?: { readonly trigger: string; readonly freshAfter: number; readonly at: number };
  #answeredAt?: number;
  #dueSince?: number;
  #request?: string;

  constructor(
    source: AppSource,
    interval: AppConfig["interval"],
    onAnswer: (event: ControllerEvent) => void,
    { signal, warnings, client }: Pick<AppContext, "signal" | "warnings" | "client">,
  ) {
    this.#now = () => client.now();
    this.#source = source;
    this.#onAnswer = onAnswer;
    const onError = (error: unknown): void => warnings.setForAWhile("poll", `Polling git failed: ${messageOf(error)}`);
    this.#loop = new Loop(() => this.#poll(), signal, onError);
    try {
      // While git is down, the backoff sets the pace.
      onInterval(interval, () => this.#failures > 0 || this.#asked || this.#ask("interval", SHARING_MS), signal);
    } catch (error) {
      warnings.set("interval", `${messageOf(error)} Git is asked only at the start, on a webhook and on request.`);
    }
    this.#ask("startup", SHARING_MS);
  }

  ask(trigger: string, request?: string): void {
    this.#request = request ?? this.#request;
    this.#ask(trigger, 0);
  }

  /** Until git has answered this process, what the last one knew still holds. */
  checks(heartbeat: AppRecord["heartbeat"]): GitChecks {
    const own = { answeredAt: this.#answeredAt, dueSince: this.#dueSince, isFailing: this.#failures > 0 };
    if (own.answeredAt !== undefined) return own;
    const failingSince = Date.parse(heartbeat?.gitFailingSince ?? "") || undefined;
    return {
      answeredAt: Date.parse(heartbeat?.gitCheckedAt ?? "") || undefined,
      dueSince: failingSince ?? own.dueSince,
      isFailing: own.isFailing || failingSince !== undefined,
    };
  }

  idle(): Promise<void> {
    return this.#loop.idle();
  }

  #ask(trigger: string, toleranceMs: number): void {
    this.#asked = { trigger, freshAfter: performance.now() - toleranceMs, at: this.#now() };
    this.#dueSince ??= this.#asked.at;
    this.#loop.wake();
  }

  async #poll(): Promise<void> {
    const { trigger, freshAfter } = this.#asked ?? { trigger: "retry", freshAfter: performance.now() };
    const request = this.#request;
    this.#asked = undefined;
    const answer = await this.#source.resolve(freshAfter).then(
      (tip) => ({ tip }),
      (error) => ({ error }),
    );
    this.#failures = "error" in answer ? this.#failures + 1 : 0;
    if (this.#failures === 0) this.#noteAnswer();
    this.#loop.wakeAfter(this.#failures > 0 ? retryMs(this.#failures) : undefined);
    this.#onAnswer({ type: "git-answered", trigger, request, ...answer });
  }

  #noteAnswer(): void {
    this.#answeredAt = this.#now();
    // Another check may have become due while this one was under way.
    this.#dueSince = this.#asked?.at;
  }
}

/** An app that polled more often would starve the others of CPU. */
const SHORTEST_MS = 100;

/** Throws if the interval is a cron expression that never matches. */
function onInterval(interval: AppConfig["interval"], tick: () => void, signal: AbortSignal): void {
  if ("cron" in interval) {
    const task = cron.createTask(interval.cron, tick);
    onAbort(signal, () => void task.destroy());
    try {
      task.getNextRuns(1);
    } catch (cause) {
      throw new CodedError("invalid-interval", `The interval "${interval.cron}" never matches.`, { cause });
    }
    // A busy process runs late rather than not at all.
    task.on("execution:missed", tick);
    void task.start();
  } else {
    const timer = setInterval(tick, Math.min(Math.max(interval.everyMs, SHORTEST_MS), MAX_TIMER_MS));
    onAbort(signal, () => clearInterval(timer));
  }
}
