import cron from "node-cron";
import type { AppConfig } from "../config/schema.ts";
import { onAbort } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { Loop } from "../lib/loop.ts";
import { backoffMs } from "../lib/retry.ts";
import type { AppSource } from "../reconcile/app-source.ts";
import type { AppContext } from "../reconcile/context/context.ts";

export interface RefState {
  /** The newest commit as last seen. It stands while git is down. */
  readonly tip?: string;
  /** Set if git did not answer when last asked. */
  readonly error?: unknown;
}

export interface Answer {
  readonly trigger: string;
  readonly hasMoved: boolean;
  /** The sync request that was open before git was asked, so that it is answered with nothing older. */
  readonly request?: string;
}

/** Apps that share a repository and an interval then share one listing of it. */
const SHARING_MS = 500;

export function retryMs(failures: number): number {
  return backoffMs(failures, 1000, 30_000);
}

/** Asks git about a ref. It has a loop of its own, so that a new commit can end a sync's wait. */
export class RefPoller {
  readonly #source: AppSource;
  readonly #onAnswer: (answer: Answer) => void;
  readonly #loop: Loop;
  #state: RefState = {};
  #failures = 0;
  #asked?: { readonly trigger: string; readonly freshAfter: number };
  #request?: string;

  constructor(
    source: AppSource,
    interval: AppConfig["interval"],
    onAnswer: (answer: Answer) => void,
    { signal, warnings }: Pick<AppContext, "signal" | "warnings">,
  ) {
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

  /** A new object after each answer. */
  get state(): RefState {
    return this.#state;
  }

  ask(trigger: string, request?: string): void {
    this.#request = request ?? this.#request;
    this.#ask(trigger, 0);
  }

  idle(): Promise<void> {
    return this.#loop.idle();
  }

  #ask(trigger: string, toleranceMs: number): void {
    this.#asked = { trigger, freshAfter: performance.now() - toleranceMs };
    this.#loop.wake();
  }

  async #poll(): Promise<void> {
    const { trigger, freshAfter } = this.#asked ?? { trigger: "retry", freshAfter: performance.now() };
    const [request, { tip: before }] = [this.#request, this.#state];
    this.#asked = undefined;
    this.#state = await this.#source.resolve(freshAfter).then(
      (tip) => ({ tip }),
      (error) => ({ tip: before, error }),
    );
    this.#failures = this.#state.error ? this.#failures + 1 : 0;
    this.#loop.wakeAfter(this.#failures > 0 ? retryMs(this.#failures) : undefined);
    this.#onAnswer({ trigger, request, hasMoved: this.#state.tip !== before });
  }
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** An app that polled more often would take the processor from the others. */
const SHORTEST_MS = 100;

/** Throws if the interval is a cron expression that never matches. */
export function onInterval(interval: AppConfig["interval"], tick: () => void, signal: AbortSignal): void {
  if ("cron" in interval) {
    const task = cron.createTask(interval.cron, tick);
    onAbort(signal, () => void task.destroy());
    try {
      task.getNextRuns(1);
    } catch (cause) {
      throw new Error(`The interval "${interval.cron}" never matches.`, { cause });
    }
    // A busy process runs late rather than not at all.
    task.on("execution:missed", tick);
    void task.start();
  } else {
    const timer = setInterval(tick, Math.min(Math.max(interval.everyMs, SHORTEST_MS), LONGEST_TIMER_MS));
    onAbort(signal, () => clearInterval(timer));
  }
}
