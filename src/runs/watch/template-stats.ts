import type { ObjectKey } from "../../model/object.ts";
import { isFinished, type TracedRun } from "../run.ts";
import { timeMs } from "../workflow.ts";
import type { ScheduleState } from "./schedule.ts";

export interface TemplateState {
  readonly template: string;
  readonly active: number;
  readonly approvalsWaiting: number;
  readonly lastSuccessMs?: number;
  readonly last?: Pick<TracedRun, "status" | "revision">;
}

/** Gauges are read from the app at each scrape, so their series end with what they describe. */
export interface RunStates {
  templates(): readonly TemplateState[];
  schedules(): readonly ScheduleState[];
}

/** Receives what happens to an app's runs. The metrics implement it. */
export interface RunObserver {
  track(app: string, states: RunStates, signal: AbortSignal): void;
  open(app: string, template: string): void;
  close(app: string, template: string): void;
  queued(app: string, template: string, seconds: number): void;
  finished(app: string, template: string, status: string, seconds: number | undefined): void;
}

interface Entry {
  /** The app's objects whose runs count here. It is empty for `once` and `verify`, which last as long as the app. */
  readonly origins: Set<ObjectKey>;
  lastSuccessMs?: number;
  last?: TracedRun;
}

/** Remembers each template's last result and last success, even after its runs are deleted. */
export class TemplateStats {
  readonly #entries = new Map<string, Entry>();

  /** Returns true for the first run of a template. */
  add(run: TracedRun, origins: readonly ObjectKey[]): boolean {
    const known = this.#entries.get(run.template);
    const entry = known ?? { origins: new Set() };
    this.#entries.set(run.template, entry);
    for (const origin of origins) entry.origins.add(origin);
    const finishedMs = timeMs(run.finishedAt);
    if (run.status === "successful") entry.lastSuccessMs = Math.max(entry.lastSuccessMs ?? 0, finishedMs);
    if (isFinished(run) && finishedMs >= timeMs(entry.last?.finishedAt)) entry.last = run;
    return !known;
  }

  /** Forgets the templates that have left the app, and returns their names. */
  dropAbsent(present: ReadonlySet<ObjectKey>): string[] {
    const hasLeft = ({ origins }: Entry): boolean => origins.size > 0 && ![...origins].some((key) => present.has(key));
    const absent = [...this.#entries].filter(([, entry]) => hasLeft(entry)).map(([template]) => template);
    for (const template of absent) this.#entries.delete(template);
    return absent;
  }

  states(runs: Iterable<TracedRun>): TemplateState[] {
    const states = new Map(
      [...this.#entries].map(([template, { lastSuccessMs, last }]) => [
        template,
        { template, active: 0, approvalsWaiting: 0, lastSuccessMs, last },
      ]),
    );
    for (const run of runs) {
      const state = states.get(run.template);
      if (!state || isFinished(run)) continue;
      state.active++;
      state.approvalsWaiting += run.waiting.length;
    }
    return [...states.values()];
  }
}
