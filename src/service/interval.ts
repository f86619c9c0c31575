import cron from "node-cron";
import type { AppConfig } from "../config/schema.ts";
import { onAbort } from "../kube/waiting.ts";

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
