import { expectedWithinMs } from "../../argo/expect-within.ts";
import { isTemplate } from "../../argo/kinds.ts";
import { templateReferences } from "../../argo/references.ts";
import { groupBy } from "../../lib/graph.ts";
import { memoize } from "../../lib/memoize.ts";
import { type KubeObject, keyOf, type ObjectKey, refKey } from "../../model/object.ts";
import type { AppRecord } from "../../state/record.ts";
import type { OpenRun, RunEnd } from "../history/format.ts";
import type { History } from "../history/history.ts";
import { type Standing, scheduleKeyOf, standingOf } from "../history/results.ts";
import type { Run } from "../run.ts";
import { timeMs } from "../workflow.ts";
import type { InitContainers } from "./init-containers.ts";
import { usualLimitMs } from "./limit.ts";
import type { ScheduleState } from "./schedule.ts";

export interface TemplateState extends Standing {
  readonly template: string;
  readonly active: number;
  readonly approvalsWaiting: number;
}

export interface ScheduleStanding extends ScheduleState, Standing {
  /** How many runs in a row `Replace` has ended early. */
  readonly replaced: number;
}

/** How an unfinished run stands against its limit. */
export interface Timing {
  readonly template: string;
  readonly schedule?: string;
  readonly elapsedMs: number;
  readonly expectedMs: number;
  readonly stuckMs: number;
}

export interface RunStates {
  readonly templates: readonly TemplateState[];
  readonly schedules: readonly ScheduleStanding[];
  readonly timings: readonly Timing[];
}

/** Receives what happens to an app's runs. The metrics implement it. */
export interface RunObserver {
  readonly scrapers: { readonly exist: boolean; expect(): void };
  /** The states are read at each scrape, so their series end with what they describe. */
  track(app: string, read: () => RunStates | undefined, signal: AbortSignal): void;
  queued(app: string, template: string, seconds: number): void;
  /** Resolves once a scrape has seen the count. An end that is given twice counts once. */
  finished(app: string, end: RunEnd): Promise<void>;
}

export interface RunFacts {
  /** The app's templates and schedules. */
  readonly definitions: ReadonlyMap<ObjectKey, KubeObject>;
  /** Also looks in the service's other apps. */
  find(key: ObjectKey): KubeObject | undefined;
  readonly history: Pick<History, "results" | "journal">;
  readonly active: ReadonlyMap<string, Run>;
  readonly initContainers: Pick<InitContainers, "workedUntilMs">;
  readonly record: AppRecord | undefined;
  readonly now: number;
}

export function statesOf(facts: RunFacts, schedules: readonly ScheduleState[]): RunStates {
  const open = [...facts.history.journal.open.values()];
  return {
    templates: templateStates(facts, open),
    schedules: schedules.map((schedule) => {
      const runs = facts.history.results.of(schedule.key);
      const streak = runs.findIndex(({ status, canceledBy }) => status !== "canceled" || canceledBy);
      const replaced = schedule.replaces ? (streak < 0 ? runs.length : streak) : 0;
      return { ...schedule, ...standingOf(runs), replaced };
    }),
    timings: open.flatMap((run) => timingOf(facts, run) ?? []),
  };
}

export function timingOf({ find, history, active, initContainers, now }: RunFacts, open: OpenRun): Timing | undefined {
  const run = active.get(open.uid);
  if (!run) return undefined;
  const keys = [scheduleKeyOf(open) ?? open.source, open.source] as const;
  const statedMs = expectedWithinMs(find(keys[0])) ?? expectedWithinMs(find(keys[1]));
  const elapsedMs = Math.max(0, now - timeMs(open.queuedAt));
  // A pod may rightly wait hours for a node, if its template says that runs take that long.
  const isExcused = statedMs !== undefined && elapsedMs <= statedMs;
  return {
    template: open.template,
    schedule: open.schedule,
    elapsedMs,
    expectedMs: statedMs ?? usualLimitMs(run, history.results.of(keys[0])),
    stuckMs: isExcused
      ? 0
      : Math.max(0, now - Math.max(run.progress.stuckMs ?? now, initContainers.workedUntilMs(run.uid))),
  };
}

/** Returns the key under which the runs of a template or schedule count. */
export const sourceOf = memoize((definition: KubeObject): ObjectKey => {
  const references = isTemplate(definition) ? [] : templateReferences(definition);
  const named = references.find(({ path }) => path[2] === "workflowTemplateRef");
  return named ? refKey(named.target) : keyOf(definition);
});

function templateStates({ definitions, history, record }: RunFacts, open: readonly OpenRun[]): TemplateState[] {
  const defined = new Set([...definitions.values()].map(sourceOf));
  const ofSyncs = [...history.results.keys()].filter((key) => history.results.of(key)[0]?.purpose);
  const openBySource = groupBy(open, ({ source }) => [source]);
  return [...new Set([...defined, ...ofSyncs, ...openBySource.keys()])].map((source) => {
    const standing = standingOf(history.results.of(source));
    const runs = openBySource.get(source) ?? [];
    // Nobody can start a sync's own run again, so its failure is over once a later sync has succeeded.
    const isOver = !defined.has(source) && standing.lastFailure && hasSyncedPast(record, standing.lastFailure.revision);
    return {
      ...(isOver ? { lastSuccess: standing.lastSuccess } : standing),
      template: source.slice(source.lastIndexOf("/") + 1),
      active: runs.length,
      approvalsWaiting: runs.reduce((sum, { waiting }) => sum + waiting.length, 0),
    };
  });
}

function hasSyncedPast(record: AppRecord | undefined, revision: string | undefined): boolean {
  const synced = record?.history.find((entry) => entry.result === "succeeded" || entry.revision === revision);
  return !record?.pin && synced?.result === "succeeded";
}
