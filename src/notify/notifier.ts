import { randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { EventType, NotifyTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import { abortable } from "../lib/async.ts";
import { debug, debugError } from "../lib/debug.ts";
import { CodedError, messageOf } from "../lib/errors.ts";
import { backoffMs, retry } from "../lib/retry.ts";
import { describeApp } from "../state/ownership.ts";
import { commitStatusPosts } from "./commit-status.ts";
import type { AppEvent } from "./event.ts";
import { type Notice, type Post, post, RetryableDeliveryError, type Sender } from "./post.ts";
import { linkOf } from "./text.ts";
import { slackPost, webhookPost } from "./webhook.ts";

interface NotifierOptions {
  readonly log: { warn(fields: object, message: string): void };
  externalUrl?(): string | undefined;
  senderOf?(app: string): Sender;
  readonly firstDelayMs?: number;
}

interface NotifiedApp {
  readonly repo: string;
  readonly notify?: readonly NotifyTarget[];
}

interface Delivery {
  readonly target: NotifyTarget;
  readonly notice: Notice;
  readonly repo: string;
  settle(isFinal: boolean): void;
}

interface Queue {
  readonly waiting: Delivery[];
  done?: Promise<void>;
}

const MAX_WAITING = 500;
/** The pauses between this many attempts add up to about an hour. */
const ATTEMPTS = 22;
/** After this many, which take about half a minute, the log says that the target is failing. */
const ATTEMPTS_BEFORE_WARNING = 6;
const MAX_DELAY_FACTOR = 300;
const MAX_DELAY_MS = 5 * 60_000;
const FLUSH_MS = 2000;
const REMEMBERED_IDS = 10_000;

/** Delivers events. Each target has its own queue, so its messages stay in order and its outage delays no other. */
export class Notifier {
  readonly #options: NotifierOptions;
  readonly #queues = new Map<string, Queue>();
  /** By id. An app that is reloaded sends again what it does not know to be delivered. */
  readonly #recent = new LRUCache<string, Promise<boolean>>({ max: REMEMBERED_IDS });
  /** Aborting this ends the delays between attempts, and each delivery then gets one last attempt. */
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  constructor(options: NotifierOptions) {
    this.#options = options;
  }

  /**
   * Resolves with true once every target has the event or has been given up on, and with false if the service stopped
   * first. It never rejects. An id that this process has sent already is not sent again.
   */
  notify(app: NotifiedApp, event: AppEvent, id: string = randomUUID()): Promise<boolean> {
    const result = this.#recent.get(id) ?? this.#dispatch(app, event, id);
    this.#recent.set(id, result);
    return result;
  }

  /** Waits briefly for queued notifications to be sent, and then abandons the rest. */
  async close(): Promise<void> {
    this.#closing.abort();
    const done = Promise.all([...this.#queues.values()].map((queue) => queue.done));
    await abortable(done, AbortSignal.timeout(FLUSH_MS)).catch(() => {});
    this.#closed.abort();
    await done;
  }

  async #dispatch(app: NotifiedApp, routed: AppEvent, id: string): Promise<boolean> {
    const { routes: _, ...event } = routed;
    const recipients = recipientsOf(app, routed);
    if (recipients.length === 0)
      debug("not notifying: no target wants the event", { app: event.app.name, event: event.type });
    const externalUrl = this.#options.externalUrl?.();
    const link = externalUrl && linkOf(event, externalUrl);
    const sender = this.#options.senderOf?.(event.app.name);
    const notice = { id, time: new Date().toISOString(), event: withoutExcerpts(event), link, sender };
    const enqueue = (target: NotifyTarget): Promise<boolean> =>
      new Promise((settle) => this.#enqueue({ target, notice, repo: app.repo, settle }));
    return (await Promise.all(recipients.map(enqueue))).every(Boolean);
  }

  #enqueue(delivery: Delivery): void {
    const key = `${describeApp(delivery.notice.event.app)} ${JSON.stringify(delivery.target)}`;
    const queue = this.#queues.get(key) ?? { waiting: [] };
    this.#queues.set(key, queue);
    const dropped = queue.waiting.push(delivery) > MAX_WAITING ? queue.waiting.shift() : undefined;
    if (dropped) this.#giveUp(dropped, new CodedError("queue-full", `${MAX_WAITING} newer ones are waiting`));
    queue.done ??= this.#drain(key, queue);
  }

  async #drain(key: string, { waiting }: Queue): Promise<void> {
    for (let delivery = waiting.shift(); delivery; delivery = waiting.shift()) await this.#deliver(delivery);
    this.#queues.delete(key);
  }

  async #deliver(delivery: Delivery): Promise<void> {
    const { signal } = this.#closing;
    const { log, firstDelayMs = 1000 } = this.#options;
    const send = (): Promise<void> => this.#send(delivery);
    const isRetryable = (error: unknown): error is RetryableDeliveryError => error instanceof RetryableDeliveryError;
    const delayMs = (attempt: number, error: unknown): number => {
      if (attempt === ATTEMPTS_BEFORE_WARNING)
        log.warn(logFields(delivery), `A notification is late, and is still being tried: ${messageOf(error)}`);
      const askedMs = isRetryable(error) ? error.retryAfterMs : undefined;
      return Math.min(askedMs ?? backoffMs(attempt, firstDelayMs, firstDelayMs * MAX_DELAY_FACTOR), MAX_DELAY_MS);
    };
    await retry(send, { attempts: signal.aborted ? 1 : ATTEMPTS, isRetryable, delayMs, signal })
      .catch((error) => (error === signal.reason ? send() : Promise.reject(error)))
      .then(
        () => delivery.settle(true),
        (error) => this.#giveUp(delivery, error),
      );
  }

  async #send(delivery: Delivery): Promise<void> {
    const { signal } = this.#closed;
    if (signal.aborted) throw new CodedError("stopping", "the service is stopping");
    const requests = await postFor(delivery);
    const { ca } = delivery.target;
    for (const request of requests) await post(request, ca && (await readSecret(ca)), signal);
    if (requests.length === 0)
      debug("not notifying: a commit status needs a commit and a whole sync or run", logFields(delivery));
  }

  #giveUp(delivery: Delivery, error: unknown): void {
    this.#options.log.warn(logFields(delivery), `A notification was not delivered: ${messageOf(error)}`);
    debugError("the notification failed", error, logFields(delivery));
    delivery.settle(!this.#closing.signal.aborted);
  }
}

export function recipientsOf({ notify: targets = [] }: NotifiedApp, event: AppEvent): NotifyTarget[] {
  const subscribed =
    "node" in event ? [] : targets.filter(({ events }) => (events as readonly EventType[]).includes(event.type));
  if ("isStatusOnly" in event) return subscribed.filter((target) => "token" in target);
  return [...new Set([...subscribed, ...(event.routes ?? []).flatMap((route) => targetsOf(route, targets))])];
}

function logFields({ target, notice: { event } }: Delivery): Record<string, unknown> {
  return { app: event.app.name, target: target.name ?? target.type, event: event.type };
}

/** Returns the targets for an AWX route. A target of the same name wins, as only the configuration holds secrets. */
function targetsOf(
  { name, type, url }: NonNullable<AppEvent["routes"]>[number],
  targets: readonly NotifyTarget[],
): readonly NotifyTarget[] {
  const named = targets.filter((target) => target.name === name);
  const similar = targets.filter((target) => target.type === type && (!url || ("url" in target && target.url === url)));
  if (named.length > 0) return named;
  return similar.length > 0 || !url ? similar : [{ type: "webhook", name, url, events: [] }];
}

async function postFor({ target, notice, repo }: Delivery): Promise<Post[]> {
  if (target.type === "webhook") return [await webhookPost(target, notice)];
  return target.type === "slack" ? [await slackPost(target, notice)] : commitStatusPosts(target, notice, repo);
}

/** A problem may carry source lines and its whole manifest, which must not leave the service. */
function withoutExcerpts(event: AppEvent): AppEvent {
  if (!("problems" in event)) return event;
  const problems = event.problems?.map(({ severity, rule, file, line, column, message }) => {
    return { severity, rule, file, line, column, message };
  });
  return { ...event, problems };
}
