import cron from "node-cron";
import type { AppConfig } from "../config/schema.ts";
import { onAbort } from "../kube/waiting.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function onInterval(interval: AppConfig["interval"], tick: () => void, signal: AbortSignal): void {
  if ("cron" in interval) {
    const task = cron.schedule(interval.cron, tick);
    // A busy process runs late rather than not at all.
    task.on("execution:missed", tick);
    onAbort(signal, () => void task.destroy());
  } else {
    const timer = setInterval(tick, Math.min(interval.everyMs, LONGEST_TIMER_MS));
    onAbort(signal, () => clearInterval(timer));
  }
}
