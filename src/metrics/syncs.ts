import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { Change } from "../reconcile/context/context.ts";

const RESULTS = ["succeeded", "failed", "rejected"] as const;
const OPS = ["create", "update", "replace", "delete"] as const;
const DURATION_BUCKETS = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600];

const GAUGES = {
  ready: ["app_ready", "1 if the commit that the app should be at has synced."],
  paused: ["app_paused", "1 while the app is paused."],
  pinned: ["app_pinned", "1 while the app is rolled back to an earlier commit."],
  held: ["held_objects", "Objects that left git and are not pruned, and runs that await confirmation."],
  drifted: ["drifted_objects", "Objects that differ from git and are not, or cannot be, repaired."],
  warnings: ["app_warnings", "Faults beside the syncs, such as a refused watch."],
  gitAnsweredAt: ["git_last_success_timestamp_seconds", "When git last answered."],
  gitOverdue: ["git_overdue_seconds", "How long a check of git has been due without an answer, or 0."],
} as const;

/** These are 1, with a commit as the label `revision`. */
const COMMIT_GAUGES = {
  revision: ["app_info", "The commit that the app last synced."],
  rejected: ["app_rejected", "1 while the newest commit is rejected, with the commit that brought the errors."],
} as const;

/** A gauge that is left out has no series. */
export type AppGauges = { readonly [Key in keyof typeof GAUGES]?: number } & {
  readonly [Key in keyof typeof COMMIT_GAUGES]?: string;
};

export class SyncMetrics {
  readonly #syncs: Counter<"app" | "result">;
  readonly #duration: Histogram<"app">;
  readonly #changes: Counter<"app" | "op">;
  readonly #repairs: Counter<"app">;
  readonly #readers = new Map<string, () => AppGauges | undefined>();

  constructor(registry: Registry) {
    const metric = <Label extends string>(name: string, help: string, ...labels: Label[]) => ({
      name: `millrace_${name}`,
      help,
      labelNames: ["app" as const, ...labels],
      registers: [registry],
    });
    this.#syncs = new Counter(
      metric("syncs_total", "Syncs by result. An interval with nothing new is none.", "result"),
    );
    this.#duration = new Histogram({
      ...metric("sync_duration_seconds", "How long a sync took."),
      buckets: DURATION_BUCKETS,
    });
    this.#changes = new Counter(metric("changes_total", "Objects written or deleted.", "op"));
    this.#repairs = new Counter(metric("drift_repairs_total", "Objects put back as git has them."));
    const readers = this.#readers;
    for (const [key, [name, help]] of Object.entries({ ...GAUGES, ...COMMIT_GAUGES })) {
      new Gauge<string>({
        ...metric(name, help, ...(key in COMMIT_GAUGES ? ["revision"] : [])),
        collect() {
          this.reset();
          for (const [app, read] of readers) {
            const value = read()?.[key as keyof AppGauges];
            if (typeof value === "string") this.set({ app, revision: value }, 1);
            else if (value !== undefined) this.set({ app }, value);
          }
        },
      });
    }
  }

  /**
   * Counters start at zero, so that PromQL's `increase` sees the first event. Each scrape calls `read`, which returns
   * undefined until it knows the app's state. After a reload, the earlier values stand in for that time.
   */
  addApp(app: string, read: () => AppGauges | undefined): void {
    for (const result of RESULTS) this.#syncs.inc({ app, result }, 0);
    for (const op of OPS) this.#changes.inc({ app, op }, 0);
    this.#repairs.inc({ app }, 0);
    const earlier = this.#readers.get(app)?.();
    this.#readers.set(app, () => read() ?? earlier);
  }

  removeApp(app: string): void {
    for (const result of RESULTS) this.#syncs.remove({ app, result });
    for (const op of OPS) this.#changes.remove({ app, op });
    for (const metric of [this.#duration, this.#repairs]) metric.remove({ app });
    this.#readers.delete(app);
  }

  countSync(app: string, result: (typeof RESULTS)[number], seconds: number): void {
    this.#syncs.inc({ app, result });
    this.#duration.observe({ app }, Math.max(0, seconds));
  }

  countChange(app: string, { op, isRepair }: Change): void {
    if (op !== "run") this.#changes.inc({ app, op: op === "orphan" ? "update" : op });
    if (isRepair) this.#repairs.inc({ app });
  }
}
