import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, readlinkSync } from "node:fs";
import { childController, sleep } from "../lib/async.ts";
import { CodedError } from "../lib/errors.ts";
import type { AppRecord } from "./record.ts";
import type { RecordStore } from "./store.ts";

export interface Lock {
  /** Fires when the lock is lost or released. Every write under the lock passes it on. */
  readonly signal: AbortSignal;
  /** The record's generation before this lock. It is undefined if the lock was taken from a holder that had expired. */
  readonly previousGeneration: number | undefined;
  update(change: (record: AppRecord) => AppRecord): Promise<AppRecord>;
  release(change?: (record: AppRecord) => AppRecord): Promise<void>;
}

export interface LockRequest {
  /** Other writers show this while they wait. */
  readonly holder: string;
  /** The API server's clock, which all writers share. */
  readonly now: () => number;
  readonly onWait: (holder: string) => void;
  /** Ends the lock's writes, and the wait for it. */
  readonly signal: AbortSignal;
  /** Ends only the wait. */
  readonly giveUp?: AbortSignal;
}

// A holder that cannot renew stops well before others may take over.
const RENEW_MS = 3000;
const STOP_MS = 11_000;
const EXPIRY_MS = 15_000;
const RELEASE_MS = 2000;

const heldHere = new Set<string>();

/** The lock lives in the record, so that it needs no further rights. */
export async function acquireLock(records: RecordStore, request: LockRequest): Promise<Lock> {
  const id = randomUUID();
  heldHere.add(id);
  try {
    const { previousGeneration, takenAt } = await take(records, request, id);
    return hold(records, request, { id, previousGeneration, takenAt });
  } catch (error) {
    heldHere.delete(id);
    throw error;
  }
}

export function liveHolder({ lock }: AppRecord, now: number): string | undefined {
  if (!lock || hasEnded(lock.process)) return undefined;
  const wasDroppedHere = THIS_PROCESS !== undefined && lock.process === THIS_PROCESS && !heldHere.has(lock.id);
  const age = now - Date.parse(lock.renewedAt);
  // A time a little ahead comes from clocks that differ. One far ahead must not lock the app for good.
  return !wasDroppedHere && Math.abs(age) < EXPIRY_MS ? lock.holder : undefined;
}

async function take(
  records: RecordStore,
  { holder, now, onWait, signal, giveUp }: LockRequest,
  id: string,
): Promise<{ previousGeneration: number | undefined; takenAt: number }> {
  for (let announced: string | undefined; ; ) {
    let previousGeneration: number | undefined;
    let takenAt = 0;
    const { lock } = await records.update((record) => {
      if (record.lock?.id === id || liveHolder(record, now())) return record;
      previousGeneration = record.lock ? undefined : (record.generation ?? 0);
      takenAt = performance.now();
      const taken = { id, holder, renewedAt: new Date(now()).toISOString(), process: THIS_PROCESS };
      return { ...record, generation: (record.generation ?? 0) + 1, lock: taken };
    }, signal);
    if (lock?.id === id) return { previousGeneration, takenAt };
    if (lock && lock.holder !== announced) onWait(lock.holder);
    announced = lock?.holder;
    await sleep(250, signal);
    giveUp?.throwIfAborted();
    records.invalidate();
  }
}

function hold(
  records: RecordStore,
  { now, signal }: LockRequest,
  { id, previousGeneration, takenAt }: { id: string; previousGeneration: number | undefined; takenAt: number },
): Lock {
  const controller = childController(signal);
  const lose = (why: string): void =>
    controller.abort(new CodedError("lock-lost", `Stopped, because the app's lock ${why}.`));
  const stopAfter = (renewedAt: number): NodeJS.Timeout =>
    setTimeout(() => lose("could not be renewed"), renewedAt + STOP_MS - performance.now());
  let deadline = stopAfter(takenAt);

  const update: Lock["update"] = (change) =>
    records.update((record) => {
      if (record.lock?.id !== id) lose("was taken away, or its record was lost");
      controller.signal.throwIfAborted();
      return change(record);
    }, controller.signal);

  const renew = async (): Promise<void> => {
    const [started, renewedAt] = [performance.now(), new Date(now()).toISOString()];
    await update((record) => ({ ...record, lock: record.lock && { ...record.lock, renewedAt } }));
    clearTimeout(deadline);
    if (!controller.signal.aborted) deadline = stopAfter(started);
  };
  const renewals = setInterval(() => renew().catch(() => {}), RENEW_MS);

  const release: Lock["release"] = async (change = (record) => record) => {
    clearInterval(renewals);
    clearTimeout(deadline);
    controller.abort(new CodedError("lock-released", "The app's lock was given back."));
    const free = (record: AppRecord): AppRecord =>
      record.lock?.id === id
        ? { ...change(record), lock: undefined, generation: (record.generation ?? 0) + 1 }
        : record;
    // A process that is shutting down still releases the lock, but does not wait long for it.
    const timeout = AbortSignal.timeout(signal.aborted ? RELEASE_MS : EXPIRY_MS);
    await records.update(free, timeout).finally(() => heldHere.delete(id));
  };
  return { signal: controller.signal, previousGeneration, update, release };
}

/** Process ids can be compared only within one boot and one PID namespace. Only Linux reports both. */
function pidSpace(): string | undefined {
  try {
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${readlinkSync("/proc/self/ns/pid")}`;
  } catch {
    return undefined;
  }
}

const space = pidSpace();

export const THIS_PROCESS: string | undefined = space && `${space} ${process.pid}`;

/** Returns true only if the process has certainly ended. */
export function hasEnded(processId: string | undefined): boolean {
  const pid = space && processId?.startsWith(`${space} `) ? Number(processId.slice(space.length)) : 0;
  if (!(pid > 0) || existsSync(`/proc/${pid}`)) return false;
  try {
    // Signal 0 sends nothing. It also finds other users' processes, which /proc may hide.
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ESRCH";
  }
}
