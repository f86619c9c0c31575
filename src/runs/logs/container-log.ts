import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { hasStatus, isTransient } from "../../kube/errors.ts";
import type { Query } from "../../kube/transport.ts";
import { sleep } from "../../lib/async.ts";
import { listAt, numberAt, textAt, valueAt } from "../../lib/fields.ts";
import { backoffMs } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { LogCursor, type Reading, type TimedLine, timestampOf } from "./cursor.ts";
import { Ending, readResponse } from "./response.ts";

/** Where one start of a container is: `replaced` by the next start, or `gone` with its log. */
type Place = "running" | "ended" | "replaced" | "gone";

export interface ReadOptions {
  readonly follow: boolean;
  readonly tail?: number;
  readonly idleMs: number;
  onLine(line: TimedLine): void | Promise<void>;
}

const FINAL = { place: "ended", restarts: false } as const;
const MOST_REFUSALS = 10;
const MOST_FRUITLESS = 40;

export function containerStatuses(pod: KubeObject): readonly unknown[] {
  const lists = ["initContainerStatuses", "containerStatuses", "ephemeralContainerStatuses"];
  return lists.flatMap((list) => listAt(pod, "status", list));
}

/** A cut is usually a single event, so the pauses grow slowly. A refusal takes longer to pass. */
function pauseMs(fruitless: number, refusals: number): number {
  return backoffMs(Math.max(fruitless / 3, refusals), 20, 2000);
}

/** The log of one container, across cut connections and restarts. */
export class ContainerLog {
  readonly #client: KubeClient;
  readonly #pod: KubeObject;
  readonly #container: string;
  readonly #signal: AbortSignal;
  readonly #cursor = new LogCursor();
  /** It has ended and cannot restart, so its pod need not be read again. */
  #isFinal = false;

  constructor(client: KubeClient, pod: KubeObject, container: string, signal: AbortSignal) {
    const { name, namespace, uid } = pod.metadata;
    this.#client = client.until(signal);
    this.#pod = { apiVersion: pod.apiVersion, kind: pod.kind, metadata: { name, namespace, uid } };
    this.#container = container;
    this.#signal = signal;
  }

  /** Reads one start, counted as `restartCount` does. False if the log went away before its end was seen. */
  async read(start: number, options: ReadOptions): Promise<boolean> {
    const { tail, follow, onLine } = options;
    if (tail === undefined || tail < 0) return this.#readToEnd(start, options, true);
    // The server's own tail would leave no way to tell, on resuming, which lines of that second came before it.
    await this.#skipTowardsTail(tail);
    let last: TimedLine[] = [];
    const keep = (line: TimedLine): void => {
      if (last.push(line) > 2 * tail) last = last.slice(last.length - tail);
    };
    const isWhole = await this.#readToEnd(start, { ...options, follow: false, onLine: keep }, !follow);
    for (const line of last.slice(Math.max(0, last.length - tail))) await onLine(line);
    return follow && isWhole ? this.#readToEnd(start, options, true) : isWhole;
  }

  async #readToEnd(start: number, options: ReadOptions, takesHalfLine: boolean): Promise<boolean> {
    const progress = { ending: new Ending(), begunMs: this.#client.now(), takesHalfLine };
    for (let fruitless = 0, refusals = 0; ; ) {
      const begunAt = performance.now();
      const result = await this.#attempt(start, options, progress).catch((error) => {
        this.#signal.throwIfAborted();
        if (hasStatus(error, 404)) this.#isFinal = false;
        const isRefusal = hasStatus(error, 400, 404, 500);
        if (isRefusal ? ++refusals >= MOST_REFUSALS : !isTransient(error)) throw error;
        if (fruitless >= MOST_FRUITLESS && !options.follow) throw error;
        return "cut";
      });
      if (result === "ended" || result === "gone") return result === "ended";
      if (result !== "cut") [fruitless, refusals] = [0, 0];
      else if (fruitless++ > MOST_FRUITLESS && !options.follow) throw new Error("its stream is cut again and again");
      else await sleep(Math.max(0, begunAt + pauseMs(fruitless, refusals) - performance.now()), this.#signal);
    }
  }

  async #attempt(
    start: number,
    { follow, idleMs, onLine }: ReadOptions,
    { ending, begunMs, takesHalfLine }: { ending: Ending; begunMs: number; takesHalfLine: boolean },
  ): Promise<"ended" | "gone" | "doubted" | "cut"> {
    const { place, restarts } = this.#isFinal ? FINAL : await this.#locate(start);
    this.#isFinal = place === "ended" && !restarts;
    if (place === "gone") return "gone";
    const isLive = follow && place === "running";
    const query = { follow: isLive, previous: place === "replaced", sinceTime: this.#cursor.sinceTime };
    const response = await this.#open(query);
    if (restarts && !(await this.#isStill(start, place, response))) return "doubted";
    const reading = this.#cursor.read();
    const outcome = await readResponse(response, reading, idleMs, onLine);
    this.#signal.throwIfAborted();
    // A container that keeps writing has no end to agree on.
    if (!follow && place === "running" && this.#cursor.newestMs > begunMs + 1000) return "ended";
    if (isLive) return outcome.newLines > 0 ? "doubted" : "cut";
    const verdict = ending.judge(outcome, reading.hasCaughtUp());
    if (verdict === "ended" && takesHalfLine) await passOnLastLine(outcome.rest, reading, onLine);
    return verdict;
  }

  async #locate(start: number): Promise<{ place: Place; restarts: boolean }> {
    const pod = await this.#client.get(targetOf(this.#pod));
    if (!pod || pod.metadata.uid !== this.#pod.metadata.uid) return { place: "gone", restarts: false };
    const status = containerStatuses(pod).find((each) => textAt(each, "name") === this.#container);
    const restarts = textAt(pod, "spec", "restartPolicy") !== "Never";
    const later = (numberAt(status, "restartCount") ?? 0) - start;
    if (later > 0) return { place: later === 1 ? "replaced" : "gone", restarts };
    const isOver = ["Succeeded", "Failed"].includes(textAt(pod, "status", "phase") ?? "");
    return { place: valueAt(status, "state", "running") && !isOver ? "running" : "ended", restarts };
  }

  /** After a restart, the response that has just begun would be another start's. */
  async #isStill(start: number, place: Place, response: Readable): Promise<boolean> {
    const now = await this.#locate(start).catch(() => undefined);
    const isSame = now?.place === place || (place === "running" && now?.place === "ended");
    if (!isSame) response.destroy();
    return isSame;
  }

  /** Only a short cut: if it fails, the log is read from its beginning. */
  async #skipTowardsTail(tail: number): Promise<void> {
    const signal = AbortSignal.timeout(5000);
    const response = await this.#open({ tailLines: tail + 1, limitBytes: 64 }, 5000).catch(() => undefined);
    signal.onabort = () => response?.destroy();
    if (response) this.#cursor.skipTo(await buffer(response).catch(() => Buffer.alloc(0)));
  }

  async #open(query: Query, timeoutMs?: number): Promise<Readable> {
    const path = `${await this.#client.pathOf(targetOf(this.#pod))}/log`;
    const all = { container: this.#container, timestamps: true, ...query };
    const response = await this.#client.stream({
      path,
      query: all,
      headers: { Accept: "*/*" },
      timeoutMs,
      attempts: 1,
    });
    // An error that comes before anyone reads shows again when they do.
    return response.on("error", () => {});
  }
}

async function passOnLastLine(rest: Buffer, reading: Reading, onLine: ReadOptions["onLine"]): Promise<void> {
  if (rest.length === 0) return;
  // The kubelet reports a missing log in the body, with no timestamp.
  if (!timestampOf(rest)) throw new Error(rest.toString("utf8", 0, 300));
  const line = reading.accept(rest);
  if (line) await onLine(line);
}
