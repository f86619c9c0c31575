import { randomUUID } from "node:crypto";
import type { EventType } from "../config/events.ts";
import type { NotifyTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import { abortable, sleep } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { backoffMs } from "../lib/retry.ts";
import { describeApp } from "../state/ownership.ts";
import { commitStatusPost } from "./commit-status.ts";
import type { AppEvent } from "./event.ts";
import { type Failure, type Notice, type Post, post } from "./post.ts";
import { slackPost } from "./slack.ts";
import { webhookPost } from "./webhook.ts";
import { linkOf } from "./wording.ts";

export interface NotifierOptions {
  readonly log: { warn(fields: object, message: string): void };
  externalUrl?(): string | undefined;
  readonly firstPauseMs?: number;
}

export interface NotifiedApp {
  readonly repo: string;
  readonly notify?: readonly NotifyTarget[];
}

interface Delivery {
  readonly target: NotifyTarget;
  readonly notice: Notice;
  readonly repo: string;
}

interface Lane {
  readonly waiting: Delivery[];
  done?: Promise<void>;
}

const MOST_WAITING = 500;
const ATTEMPTS = 8;
const LONGEST_PAUSE_MS = 5 * 60_000;
const FLUSH_MS = 2000;

/** Each target has a queue of its own: its messages stay in order, and one that is down holds up no other. */
export class Notifier {
  readonly #options: NotifierOptions;
  readonly #lanes = new Map<string, Lane>();
  /** Ends the pauses, for one last attempt. */
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  constructor(options: NotifierOptions) {
    this.#options = options;
  }

  /** Returns at once, and never throws. */
  notify({ repo, notify: targets = [] }: NotifiedApp, { routes = [], ...event }: AppEvent): void {
    const subscribed =
      "node" in event ? [] : targets.filter(({ events }) => (events as readonly EventType[]).includes(event.type));
    const wanting = new Set([...subscribed, ...routes.flatMap((route) => targetsOf(route, targets))]);
    if (wanting.size === 0) return;
    const externalUrl = this.#options.externalUrl?.();
    const link = externalUrl && linkOf(event, externalUrl);
    const notice = { id: randomUUID(), time: new Date().toISOString(), event: withoutExcerpts(event), link };
    for (const target of wanting) this.#enqueue({ target, notice, repo });
  }

  /** Gives what is still queued a moment to get out. */
  async close(): Promise<void> {
    this.#closing.abort();
    const done = Promise.all([...this.#lanes.values()].map((lane) => lane.done));
    await abortable(done, AbortSignal.timeout(FLUSH_MS)).catch(() => {});
    this.#closed.abort();
    await done;
  }

  #enqueue(delivery: Delivery): void {
    const key = `${describeApp(delivery.notice.event.app)} ${JSON.stringify(delivery.target)}`;
    const lane = this.#lanes.get(key) ?? { waiting: [] };
    this.#lanes.set(key, lane);
    const dropped = lane.waiting.push(delivery) > MOST_WAITING ? lane.waiting.shift() : undefined;
    if (dropped) this.#giveUp(dropped, `${MOST_WAITING} newer ones are waiting`);
    lane.done ??= this.#drain(key, lane);
  }

  async #drain(key: string, { waiting }: Lane): Promise<void> {
    for (let delivery = waiting.shift(); delivery; delivery = waiting.shift()) await this.#deliver(delivery);
    this.#lanes.delete(key);
  }

  async #deliver(delivery: Delivery): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const isLast = attempt === ATTEMPTS || this.#closing.signal.aborted;
      const failure = await this.#attempt(delivery);
      if (!failure) return;
      if (isLast || !failure.isPassing) return this.#giveUp(delivery, failure.cause);
      const pauseMs = failure.retryAfterMs ?? backoffMs(attempt, this.#options.firstPauseMs ?? 1000, LONGEST_PAUSE_MS);
      await sleep(Math.min(pauseMs, LONGEST_PAUSE_MS), this.#closing.signal).catch(() => {});
    }
  }

  async #attempt(delivery: Delivery): Promise<Failure | undefined> {
    const { signal } = this.#closed;
    if (signal.aborted) return { cause: "the service is stopping", isPassing: false };
    try {
      const request = await postFor(delivery);
      const { ca } = delivery.target;
      return request && (await post(request, ca && (await readSecret(ca)), signal));
    } catch (error) {
      return { cause: messageOf(error), isPassing: false };
    }
  }

  #giveUp({ target, notice: { event } }: Delivery, cause: string): void {
    const fields = { app: event.app.name, target: target.name ?? target.type, event: event.type };
    this.#options.log.warn(fields, `A notification was not delivered: ${cause}`);
  }
}

/** The app's target of the same name comes first, since only the configuration can hold secrets. */
function targetsOf(
  { name, type, url }: NonNullable<AppEvent["routes"]>[number],
  targets: readonly NotifyTarget[],
): readonly NotifyTarget[] {
  const named = targets.filter((target) => target.name === name);
  const alike = targets.filter((target) => target.type === type && (!url || ("url" in target && target.url === url)));
  if (named.length > 0) return named;
  return alike.length > 0 || !url ? alike : [{ type: "webhook", name, url, events: [] }];
}

function postFor({ target, notice, repo }: Delivery): Promise<Post | undefined> {
  if (target.type === "webhook") return webhookPost(target, notice);
  return target.type === "slack" ? slackPost(target, notice) : commitStatusPost(target, notice, repo);
}

/** A problem may carry source lines and its whole manifest, which are not for outsiders. */
function withoutExcerpts(event: AppEvent): AppEvent {
  if (!("problems" in event)) return event;
  const problems = event.problems?.map(({ severity, rule, file, line, column, message }) => {
    return { severity, rule, file, line, column, message };
  });
  return { ...event, problems };
}
