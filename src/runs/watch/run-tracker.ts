import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppEvent, RunSummary } from "../../notify/event.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { nodeEvents } from "../awx-events.ts";
import { isMarkOf } from "../mark.ts";
import { isFinished, type Run, type TracedRun } from "../run.ts";
import type { Step } from "../step.ts";
import { allSteps, resultsOf, stepsOf } from "../steps.ts";
import { revisionAt, startMs } from "../trace.ts";
import { timeMs } from "../workflow.ts";
import type { ObservedRun } from "./run-informer.ts";
import { type RunObserver, type TemplateState, TemplateStats } from "./template-stats.ts";

interface RunTrackerOptions {
  readonly app: AppId;
  readonly metrics: RunObserver;
  /** The keys of the app's templates and schedules. */
  readonly definitions: ReadonlySet<ObjectKey>;
  record(): AppRecord | undefined;
  now(): number;
  emit(event: AppEvent): void;
  mark(run: Run, revision: string): void;
}

/** If a run joins the app later than this after its last change, that change is neither counted nor notified. */
const RECENT_MS = 60_000;

/** Ties each run of one app to its commit, and counts and notifies each change once. */
export class RunTracker {
  readonly runs = new Map<string, TracedRun>();
  readonly #options: RunTrackerOptions;
  readonly #stats = new TemplateStats();
  /** A template that is deleted and put back must not have its runs reported again. */
  readonly #reported = new WeakSet<ObservedRun>();
  readonly #begunAt = performance.now();

  constructor(options: RunTrackerOptions) {
    this.#options = options;
  }

  /** Takes the latest state of any run, and keeps it if the run is the app's. */
  observe(observed: ObservedRun, workflow?: KubeObject): void {
    const { run, origins } = observed;
    const { app, definitions, metrics } = this.#options;
    const own = origins.filter((key) => definitions.has(key));
    if (own.length === 0 && !(run.purpose && isMarkOf(app, run.mark))) {
      this.remove(run.uid);
      return;
    }
    const before = this.runs.get(run.uid);
    if (before && !workflow && before.revision) return;
    const traced = { ...run, app, revision: this.#revisionOf(run, before) };
    this.runs.set(run.uid, traced);
    if (this.#stats.add(traced, own)) metrics.open(app.name, run.template);
    if (before || this.#shouldReport(observed)) this.#report(before, traced, workflow);
    this.#reported.add(observed);
    // A schedule of one app may run another's template. Both count the run, and the schedule's app annotates it.
    if (!run.mark && traced.revision && run.status !== "pending" && own[0] === origins[0]) {
      this.#options.mark(run, traced.revision);
    }
  }

  remove(uid: string): void {
    this.runs.delete(uid);
  }

  dropAbsentTemplates(): void {
    const { app, definitions, metrics } = this.#options;
    for (const template of this.#stats.dropAbsent(definitions)) metrics.close(app.name, template);
  }

  templates(): TemplateState[] {
    return this.#stats.states(this.runs.values());
  }

  #shouldReport(observed: ObservedRun): boolean {
    const isRecent = (observed.changedAt ?? 0) > Math.max(this.#begunAt, performance.now() - RECENT_MS);
    return isRecent && !this.#reported.has(observed);
  }

  /** The revision can change until the run has started, because Argo reads the template only then. */
  #revisionOf(run: Run, before: TracedRun | undefined): string | undefined {
    const { app, record, now } = this.#options;
    const marked = isMarkOf(app, run.mark) ? run.mark.revision : undefined;
    const settled = before?.startedAt ? before.revision : undefined;
    return marked ?? settled ?? revisionAt(record(), startMs(run, now()));
  }

  #report(before: Run | undefined, run: TracedRun, workflow: KubeObject | undefined): void {
    const { app, metrics, emit } = this.#options;
    const { finished } = transitionOf(before, run);
    const secondsBetween = (from?: string, to?: string): number | undefined =>
      from && to ? Math.max(0, (timeMs(to) - timeMs(from)) / 1000) : undefined;
    const hasLeftQueue = !before?.firstStepAt && !before?.finishedAt;
    const queued = hasLeftQueue ? secondsBetween(run.createdAt, run.firstStepAt) : undefined;
    if (queued !== undefined) metrics.queued(app.name, run.template, queued);
    if (finished) metrics.finished(app.name, run.template, run.status, secondsBetween(run.startedAt, run.finishedAt));
    for (const event of eventsOf(app, before, run, () => (workflow ? stepsOf(workflow) : []))) emit(event);
  }
}

/** Each result is true once for each attempt of the run. */
function transitionOf(before: Run | undefined, run: Run): { readonly started: boolean; readonly finished: boolean } {
  // A retry that began and ended while the watch was down shows only in its timestamps.
  const hasNewTimes = before?.startedAt !== run.startedAt || (before?.finishedAt ?? run.finishedAt) !== run.finishedAt;
  const retried = before !== undefined && isFinished(before) && (!isFinished(run) || hasNewTimes);
  const earlier = retried ? undefined : before;
  return {
    started: run.status !== "pending" && (earlier?.status ?? "pending") === "pending",
    finished: isFinished(run) && !(earlier && isFinished(earlier)),
  };
}

/** Returns the events between two states of a run, in order. `readSteps` is called only if there are any. */
export function eventsOf(
  app: AppId,
  before: Run | undefined,
  run: TracedRun,
  readSteps: () => readonly Step[],
): AppEvent[] {
  const { started, finished } = transitionOf(before, run);
  const [waited, waits] = [before, run].map((each) => new Set(each?.waiting.map(({ id }) => id)));
  const begun = run.waiting.filter(({ id }) => !waited?.has(id));
  const settled = (before?.waiting ?? []).filter(({ id }) => !waits?.has(id));
  const about = { app, revision: run.revision, run: summaryOf(run) };
  const ofNodes = nodeEvents(about, before?.notifying, run.notifying, readSteps);
  if (!started && !finished && begun.length + settled.length === 0) return ofNodes;

  const tree = readSteps();
  const [steps, results] = [allSteps(tree), resultsOf(tree)];
  const events: AppEvent[] = started ? [{ type: "run-started", ...about, steps: finished ? [] : results }] : [];
  events.push(...ofNodes);
  for (const { id } of settled) {
    const { state = "waiting", by, comment } = steps.find((step) => step.id === id)?.approval ?? {};
    if (state !== "waiting") events.push({ type: `approval-${state}`, ...about, step: { id, by, comment } });
  }
  for (const { id } of begun) events.push({ type: "approval-waiting", ...about, step: { id } });
  const type = run.status === "successful" ? "run-succeeded" : "run-failed";
  return finished ? [...events, { type, ...about, message: run.message, steps: results }] : events;
}

function summaryOf(run: Run): RunSummary {
  const { namespace, name, template, status, startedAt, finishedAt, failedStep, offloaded } = run;
  return { namespace, name, template, status, startedAt, finishedAt, failedStep, offloaded };
}
