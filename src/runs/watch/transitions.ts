import type { AppEvent, RunFacts } from "../../notify/event.ts";
import type { AppId } from "../../state/ownership.ts";
import { nodeEvents } from "../awx-events.ts";
import { isFinished, type Run, type TracedRun } from "../run.ts";
import type { Step } from "../step.ts";
import { allSteps, resultsOf } from "../steps.ts";

interface Transition {
  /** Each of these is true once for each attempt. */
  readonly started: boolean;
  readonly finished: boolean;
}

export function transitionOf(before: Run | undefined, run: Run): Transition {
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

function summaryOf({ namespace, name, template, status, startedAt, finishedAt, offloaded }: Run): RunFacts {
  return { namespace, name, template, status, startedAt, finishedAt, offloaded };
}
