import type { RunEvent, RunSummary } from "../../notify/event.ts";
import { nodeEvents } from "../awx-events.ts";
import type { OpenRun, StoredEvent } from "../history/format.ts";
import { isFinished } from "../run.ts";
import type { Step } from "../step.ts";
import { allSteps, resultsOf } from "../steps.ts";

type About = Pick<RunEvent, "revision" | "run">;

/** Returns the events between two states of a run, in order. `readSteps` is called only if there are any. */
export function eventsOf(
  before: OpenRun | undefined,
  run: OpenRun & Pick<RunSummary, "offloaded">,
  readSteps: () => readonly Step[],
): StoredEvent[] {
  // A run that ended and was retried while nobody watched shows that only in its start.
  const isNewAttempt = (before?.status ?? "pending") === "pending" || before?.startedAt !== run.startedAt;
  const [started, finished] = [isNewAttempt && run.status !== "pending", isFinished(run)];
  const about = { revision: run.revision, run: summaryOf(run) };
  const between = [
    ...nodeEvents(about, before?.notifying, run.notifying, readSteps),
    ...approvalEvents(about, new Set(before?.waiting), new Set(run.waiting), readSteps),
  ];
  if (!started && !finished) return between;

  const tree = readSteps();
  // The failed step is known even if the Workflow has been deleted.
  const steps = tree.length === 0 && run.failedStep ? [{ ...run.failedStep, status: "failed" }] : resultsOf(tree);
  const start: StoredEvent[] = started ? [{ type: "run-started", ...about, steps: finished ? [] : steps }] : [];
  const type = run.status === "successful" ? "run-succeeded" : "run-failed";
  const end: StoredEvent[] = finished ? [{ type, ...about, message: run.message, steps }] : [];
  return [...start, ...between, ...end];
}

function approvalEvents(
  about: About,
  waited: ReadonlySet<string>,
  waits: ReadonlySet<string>,
  readSteps: () => readonly Step[],
): StoredEvent[] {
  const settled = [...waited].filter((id) => !waits.has(id));
  const approvals = new Map(settled.length > 0 ? allSteps(readSteps()).map(({ id, approval }) => [id, approval]) : []);
  const decided = settled.flatMap((id): StoredEvent[] => {
    const { state = "waiting", by, comment } = approvals.get(id) ?? {};
    return state === "waiting" ? [] : [{ type: `approval-${state}`, ...about, step: { id, by, comment } }];
  });
  const begun = [...waits].filter((id) => !waited.has(id));
  return [...decided, ...begun.map((id): StoredEvent => ({ type: "approval-waiting", ...about, step: { id } }))];
}

function summaryOf(run: RunSummary): RunSummary {
  const { namespace, name, template, status, startedAt, finishedAt, failedStep, offloaded } = run;
  return { namespace, name, template, status, startedAt, finishedAt, failedStep, offloaded };
}
