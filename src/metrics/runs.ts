import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { onAbort } from "../lib/async.ts";
import type { ScheduleState } from "../runs/watch/schedule.ts";
import type { RunObserver, RunStates, TemplateState } from "../runs/watch/template-stats.ts";

type Sample = readonly [labels: Readonly<Record<string, string>>, value: number | undefined];
type Reader<State> = (state: State) => number | undefined;

const RESULTS = ["successful", "failed", "canceled"];

export class RunMetrics implements RunObserver {
  readonly #apps = new Map<string, RunStates>();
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
      help: "Time from a run's creation to its first step.",
      buckets: [1, 5, 15, 60, 300, 1800, 7200],
    });
    addGauges(registry, this.#apps);
  }

  track(app: string, states: RunStates, signal: AbortSignal): void {
    this.#apps.set(app, states);
    onAbort(signal, () => {
      if (this.#apps.get(app) === states) this.#apps.delete(app);
      for (const { template } of states.templates()) this.close(app, template);
    });
  }

  /** Starts a template's counters at zero, or `increase` would miss a template's first failure. */
  open(app: string, template: string): void {
    for (const status of RESULTS) this.#runs.inc({ app, template, status }, 0);
    this.#duration.zero({ app, template });
  }

  close(app: string, template: string): void {
    for (const status of RESULTS) this.#runs.remove({ app, template, status });
    this.#duration.remove({ app, template });
    this.#queue.remove({ app, template });
  }

  queued(app: string, template: string, seconds: number): void {
    this.#queue.observe({ app, template }, seconds);
  }

  finished(app: string, template: string, status: string, seconds: number | undefined): void {
    this.#runs.inc({ app, template, status });
    if (seconds !== undefined) this.#duration.observe({ app, template }, seconds);
  }
}

/** Adds the gauges that are computed from the apps' states at each scrape. */
function addGauges(registry: Registry, apps: ReadonlyMap<string, RunStates>): void {
  const add = (
    name: string,
    help: string,
    labels: readonly string[],
    samplesOf: (app: RunStates) => Sample[],
  ): void => {
    const collect = (): void => {
      gauge.reset();
      for (const [app, states] of apps) {
        for (const [own, value] of samplesOf(states)) if (value !== undefined) gauge.set({ app, ...own }, value);
      }
    };
    const gauge: Gauge = new Gauge({ name, help, labelNames: ["app", ...labels], registers: [registry], collect });
  };
  const perTemplate = (name: string, help: string, read: Reader<TemplateState>): void =>
    add(name, help, ["template"], (app) => app.templates().map((state) => [{ template: state.template }, read(state)]));
  // Schedules with the same name in two namespaces share a series, which shows the more urgent one.
  const perSchedule = (name: string, help: string, read: Reader<ScheduleState>, order: number): void =>
    add(name, help, ["cron"], (app) => {
      const samples = app.schedules().map((state): Sample => [{ cron: state.name }, read(state)]);
      return samples.sort(([, one = 0], [, other = 0]) => order * (one - other));
    });

  perTemplate("millrace_runs_active", "Runs that have not finished.", ({ active }) => active);
  perTemplate("millrace_approvals_waiting", "Steps that wait for approval.", (state) => state.approvalsWaiting);
  perTemplate(
    "millrace_run_last_success_timestamp_seconds",
    "When a run last succeeded.",
    ({ lastSuccessMs }) => lastSuccessMs && lastSuccessMs / 1000,
  );
  const help = "The result and commit of the run that finished last.";
  add("millrace_run_last_info", help, ["template", "status", "revision"], (app) =>
    app
      .templates()
      .flatMap(({ template, last }): Sample[] =>
        last ? [[{ template, status: last.status, revision: last.revision ?? "" }, 1]] : [],
      ),
  );
  const next: Reader<ScheduleState> = ({ nextAt }) => (nextAt ? Date.parse(nextAt) / 1000 : undefined);
  const overdue: Reader<ScheduleState> = ({ overdueSeconds }) => overdueSeconds;
  perSchedule("millrace_cron_next_firing_timestamp_seconds", "When a schedule fires next.", next, -1);
  perSchedule("millrace_cron_overdue_seconds", "Time since the first firing that a schedule missed, or 0.", overdue, 1);
}
