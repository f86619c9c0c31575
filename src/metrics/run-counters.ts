import { Counter, Histogram, type Registry } from "prom-client";
import type { RunEnd } from "../runs/history/format.ts";

const RESULTS = ["successful", "failed", "canceled"];

/** The counters and histograms of runs, for each app and template. */
export class RunCounters {
  readonly #runs: Counter;
  readonly #duration: Histogram;
  readonly #queue: Histogram;

  constructor(registry: Registry) {
    const common = { registers: [registry], labelNames: ["app", "template"] };
    this.#runs = new Counter({
      ...common,
      name: "millrace_runs_total",
      help: "Runs that finished, by result.",
      labelNames: ["app", "template", "status"],
    });
    this.#duration = new Histogram({
      ...common,
      name: "millrace_run_duration_seconds",
      help: "Time from a run's start to its end.",
      buckets: [5, 15, 60, 300, 900, 1800, 3600, 7200, 14_400, 43_200, 86_400],
    });
    this.#queue = new Histogram({
      ...common,
      name: "millrace_run_queue_seconds",
      help: "Time from a run's creation until a step begins to work.",
      buckets: [1, 5, 15, 60, 300, 1800, 7200],
    });
  }

  openTotals(app: string, template: string): void {
    for (const status of RESULTS) this.#runs.inc({ app, template, status }, 0);
  }

  openHistograms(app: string, template: string): void {
    for (const histogram of [this.#duration, this.#queue]) histogram.zero({ app, template });
  }

  close(app: string, template: string): void {
    for (const status of RESULTS) this.#runs.remove({ app, template, status });
    for (const histogram of [this.#duration, this.#queue]) histogram.remove({ app, template });
  }

  queued(app: string, template: string, seconds: number): void {
    this.#queue.observe({ app, template }, seconds);
  }

  finished(app: string, { template, status, seconds }: RunEnd): void {
    this.#runs.inc({ app, template, status });
    if (seconds !== undefined) this.#duration.observe({ app, template }, seconds);
  }
}
