import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { Change } from "../reconcile/context/context.ts";
import type { AppRecord } from "../state/record.ts";

const RESULTS = ["succeeded", "failed", "rejected"] as const;
const OPS = ["create", "update", "replace", "delete"] as const;
const DURATION_BUCKETS = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600];

export class SyncMetrics {
  readonly #syncs: Counter<"app" | "result">;
  readonly #duration: Histogram<"app">;
  readonly #info: Gauge<"app" | "revision">;
  readonly #changes: Counter<"app" | "op">;
  readonly #repairs: Counter<"app">;
  readonly #gauges: Readonly<Record<"ready" | "paused" | "pinned" | "held" | "drifted" | "warnings", Gauge<"app">>>;
  readonly #revisions = new Map<string, string>();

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
    this.#info = new Gauge(metric("app_info", "The commit that the app last synced.", "revision"));
    this.#changes = new Counter(metric("changes_total", "Objects written or deleted.", "op"));
    this.#repairs = new Counter(metric("drift_repairs_total", "Objects put back as git has them."));
    this.#gauges = {
      ready: new Gauge(metric("app_ready", "1 if the commit that the app should be at has synced.")),
      paused: new Gauge(metric("app_paused", "1 while the app is paused.")),
      pinned: new Gauge(metric("app_pinned", "1 while the app is rolled back to an earlier commit.")),
      held: new Gauge(
        metric("held_objects", "Objects that left git and are not pruned, and runs that await confirmation."),
      ),
      drifted: new Gauge(
        metric("drifted_objects", "Objects that differ from git and are not, or cannot be, repaired."),
      ),
      warnings: new Gauge(metric("app_warnings", "Faults beside the syncs, such as a refused watch.")),
    };
  }

  /** Series start at zero, so that PromQL's `increase` sees the first event. */
  addApp(app: string): void {
    for (const result of RESULTS) this.#syncs.inc({ app, result }, 0);
    for (const op of OPS) this.#changes.inc({ app, op }, 0);
    this.#repairs.inc({ app }, 0);
    for (const gauge of Object.values(this.#gauges)) gauge.inc({ app }, 0);
  }

  removeApp(app: string): void {
    for (const result of RESULTS) this.#syncs.remove({ app, result });
    for (const op of OPS) this.#changes.remove({ app, op });
    for (const metric of [this.#duration, this.#repairs, ...Object.values(this.#gauges)]) metric.remove({ app });
    this.setRevision(app, undefined);
  }

  countSync(app: string, result: (typeof RESULTS)[number], seconds: number): void {
    this.#syncs.inc({ app, result });
    this.#duration.observe({ app }, Math.max(0, seconds));
  }

  countChange(app: string, { op, isRepair }: Change): void {
    if (op !== "run") this.#changes.inc({ app, op: op === "orphan" ? "update" : op });
    if (isRepair) this.#repairs.inc({ app });
  }

  setRevision(app: string, revision: string | undefined): void {
    const before = this.#revisions.get(app);
    if (before) this.#info.remove({ app, revision: before });
    this.#revisions.delete(app);
    if (!revision) return;
    this.#revisions.set(app, revision);
    this.#info.set({ app, revision }, 1);
  }

  setReady(app: string, isReady: boolean): void {
    this.#gauges.ready.set({ app }, Number(isReady));
  }

  setWarnings(app: string, count: number): void {
    this.#gauges.warnings.set({ app }, count);
  }

  setState(app: string, { paused, pin, held, drifted }: AppRecord): void {
    this.#gauges.paused.set({ app }, paused ? 1 : 0);
    this.#gauges.pinned.set({ app }, pin ? 1 : 0);
    this.#gauges.held.set({ app }, held?.count ?? 0);
    this.#gauges.drifted.set({ app }, drifted?.count ?? 0);
  }
}
