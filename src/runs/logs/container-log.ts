import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { ConnectionError, hasStatus, isTransient } from "../../kube/errors.ts";
import type { Query } from "../../kube/transport.ts";
import { sleep } from "../../lib/async.ts";
import { CodedError } from "../../lib/errors.ts";
import { listAt, numberAt, textAt, valueAt } from "../../lib/fields.ts";
import { backoffMs } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Deduplicator, EndDetector, LogCursor, readResponse, type TimedLine, timestampOf } from "./cursor.ts";

/** A container has one instance for each restart. A `replaced` one still has its log, and a `gone` one does not. */
type InstanceState = "running" | "ended" | "replaced" | "gone";

interface ReadOptions {
  readonly follow: boolean;
  readonly tail?: number;
  readonly idleMs: number;
  onLine(line: TimedLine): void | Promise<void>;
}

const FINAL = { state: "ended", restarts: false } as const;
const MAX_REFUSALS = 10;
const MAX_EMPTY_ATTEMPTS = 40;

export function containerStatuses(pod: KubeObject): readonly unknown[] {
  const lists = ["initContainerStatuses", "containerStatuses", "ephemeralContainerStatuses"];
  return lists.flatMap((list) => listAt(pod, "status", list));
}

/** A cut is usually a single event, so the pauses grow slowly. A refusal takes longer to clear. */
function pauseMs(emptyAttempts: number, refusals: number): number {
  return backoffMs(Math.max(emptyAttempts / 3, refusals), 20, 2000);
}

/** Reads the log of one container, across cut connections and restarts. */
export class ContainerLog {
  readonly #client: KubeClient;
  readonly #pod: KubeObject;
  readonly #container: string;
  readonly #signal: AbortSignal;
  readonly #cursor = new LogCursor();
  /** The container has ended and cannot restart, so its pod need not be read again. */
  #isFinal = false;

  constructor(client: KubeClient, pod: KubeObject, container: string, signal: AbortSignal) {
    const { name, namespace, uid } = pod.metadata;
    this.#client = client.until(signal);
    this.#pod = { apiVersion: pod.apiVersion, kind: pod.kind, metadata: { name, namespace, uid } };
    this.#container = container;
    this.#signal = signal;
  }

  /** Reads the instance with this `restartCount`. Returns false if its log was removed before the end was seen. */
  async read(instance: number, options: ReadOptions): Promise<boolean> {
    const { tail, follow, onLine } = options;
    if (tail === undefined || tail < 0) return this.#readToEnd(instance, options, true);
    // The server's own tail would leave no way to tell, on resuming, which lines of that second came before it.
    await this.#skipTowardsTail(tail);
    let last: TimedLine[] = [];
    const keep = (line: TimedLine): void => {
      if (last.push(line) > 2 * tail) last = last.slice(last.length - tail);
    };
    const isComplete = await this.#readToEnd(instance, { ...options, follow: false, onLine: keep }, !follow);
    for (const line of last.slice(Math.max(0, last.length - tail))) await onLine(line);
    return follow && isComplete ? this.#readToEnd(instance, options, true) : isComplete;
  }

  async #readToEnd(instance: number, options: ReadOptions, keepsPartialLine: boolean): Promise<boolean> {
    const progress = { end: new EndDetector(), begunMs: this.#client.now(), keepsPartialLine };
    for (let emptyAttempts = 0, refusals = 0; ; ) {
      const begunAt = performance.now();
      const result = await this.#attempt(instance, options, progress).catch((error) => {
        this.#signal.throwIfAborted();
        if (hasStatus(error, 404)) this.#isFinal = false;
        const isRefusal = hasStatus(error, 400, 404, 500);
        if (isRefusal ? ++refusals >= MAX_REFUSALS : !isTransient(error)) throw error;
        if (emptyAttempts >= MAX_EMPTY_ATTEMPTS && !options.follow) throw error;
        return "cut";
      });
      if (result === "ended" || result === "gone") return result === "ended";
      if (result !== "cut") [emptyAttempts, refusals] = [0, 0];
      else if (emptyAttempts++ > MAX_EMPTY_ATTEMPTS && !options.follow)
        throw new ConnectionError("its stream is cut again and again");
      else await sleep(Math.max(0, begunAt + pauseMs(emptyAttempts, refusals) - performance.now()), this.#signal);
    }
  }

  async #attempt(
    instance: number,
    { follow, idleMs, onLine }: ReadOptions,
    { end, begunMs, keepsPartialLine }: { end: EndDetector; begunMs: number; keepsPartialLine: boolean },
  ): Promise<"ended" | "gone" | "unsure" | "cut"> {
    const { state, restarts } = this.#isFinal ? FINAL : await this.#stateOf(instance);
    this.#isFinal = state === "ended" && !restarts;
    if (state === "gone") return "gone";
    const isLive = follow && state === "running";
    const query = { follow: isLive, previous: state === "replaced", sinceTime: this.#cursor.sinceTime };
    const response = await this.#open(query);
    if (restarts && !(await this.#isStill(instance, state, response))) return "unsure";
    const deduplicator = this.#cursor.read();
    const outcome = await readResponse(response, deduplicator, idleMs, onLine);
    this.#signal.throwIfAborted();
    // Without `follow`, a container that keeps writing is read up to about the time when reading began.
    if (!follow && state === "running" && this.#cursor.newestMs > begunMs + 1000) return "ended";
    if (isLive) return outcome.newLines > 0 ? "unsure" : "cut";
    const verdict = end.judge(outcome, deduplicator.hasCaughtUp());
    if (verdict === "ended" && keepsPartialLine) await passOnLastLine(outcome.rest, deduplicator, onLine);
    return verdict;
  }

  async #stateOf(instance: number): Promise<{ state: InstanceState; restarts: boolean }> {
    const pod = await this.#client.get(targetOf(this.#pod));
    if (!pod || pod.metadata.uid !== this.#pod.metadata.uid) return { state: "gone", restarts: false };
    const status = containerStatuses(pod).find((each) => textAt(each, "name") === this.#container);
    const restarts = textAt(pod, "spec", "restartPolicy") !== "Never";
    const later = (numberAt(status, "restartCount") ?? 0) - instance;
    if (later > 0) return { state: later === 1 ? "replaced" : "gone", restarts };
    const isOver = ["Succeeded", "Failed"].includes(textAt(pod, "status", "phase") ?? "");
    return { state: valueAt(status, "state", "running") && !isOver ? "running" : "ended", restarts };
  }

  /** Checks for a restart during the request, after which the response would be another instance's log. */
  async #isStill(instance: number, state: InstanceState, response: Readable): Promise<boolean> {
    const now = await this.#stateOf(instance).catch(() => undefined);
    const isSame = now?.state === state || (state === "running" && now?.state === "ended");
    if (!isSame) response.destroy();
    return isSame;
  }

  /** This only saves time. If it fails, the log is read from its beginning. */
  async #skipTowardsTail(tail: number): Promise<void> {
    const signal = AbortSignal.timeout(5000);
    const response = await this.#open({ tailLines: tail + 1, limitBytes: 64 }, 5000).catch(() => undefined);
    signal.onabort = () => response?.destroy();
    if (response) this.#cursor.skipTo(await buffer(response).catch(() => Buffer.alloc(0)));
  }

  async #open(options: Query, timeoutMs?: number): Promise<Readable> {
    const path = `${await this.#client.pathOf(targetOf(this.#pod))}/log`;
    const query = { container: this.#container, timestamps: true, ...options };
    const response = await this.#client.stream({ path, query, headers: { Accept: "*/*" }, timeoutMs, attempts: 1 });
    // An error that comes before the response is read is thrown again by the read.
    return response.on("error", () => {});
  }
}

async function passOnLastLine(rest: Buffer, deduplicator: Deduplicator, onLine: ReadOptions["onLine"]): Promise<void> {
  if (rest.length === 0) return;
  // The kubelet reports a missing log in the body, with no timestamp.
  if (!timestampOf(rest)) throw new CodedError("log-unavailable", rest.toString("utf8", 0, 300));
  const line = deduplicator.accept(rest);
  if (line) await onLine(line);
}
