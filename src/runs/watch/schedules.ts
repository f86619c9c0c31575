import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import { debugError } from "../../lib/debug.ts";
import { uuidOf } from "../../lib/digest.ts";
import { valueAt } from "../../lib/fields.ts";
import { durationParts } from "../../lib/format.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppId } from "../../state/ownership.ts";
import type { ScheduleFault, StoredRun } from "../history/format.ts";
import { scheduleKeyOf } from "../history/results.ts";
import { timeMs } from "../workflow.ts";
import type { Outbox } from "./outbox.ts";
import { type RunFacts, sourceOf, timingOf } from "./run-states.ts";
import { type EndOf, Schedule, type ScheduleState } from "./schedule.ts";

interface SchedulesOptions {
  readonly app: AppId;
  readonly client: Pick<KubeClient, "get">;
  readonly outbox: Pick<Outbox, "send">;
  facts(): RunFacts;
  /** Returns false while the watch of runs may be missing some. */
  seesAllRuns(): boolean;
}

const CRON_WORKFLOWS = { apiVersion: ARGO_API_VERSION, kind: "CronWorkflow" };
/** A pod often waits some minutes for a node or an image. */
const STUCK_MS = 15 * 60_000;

/** Finds the schedules of one app that miss firings. The journal keeps what has been reported of each. */
export class Schedules {
  readonly #options: SchedulesOptions;
  readonly #schedules = new Map<ObjectKey, Schedule>();

  constructor(options: SchedulesOptions) {
    this.#options = options;
  }

  set(key: ObjectKey, cron: KubeObject | undefined): void {
    const facts = this.#options.facts();
    const { history, now } = facts;
    const known = this.#schedules.get(key);
    if (cron && known) known.update(cron, now);
    else if (cron) this.#schedules.set(key, new Schedule(cron, now, history.journal.schedules.get(key)));
    else if (known) this.#remove(key, known, facts);
  }

  /** Nothing looks for drift in a paused app, so a schedule that no sync has deleted still owes its firings. */
  #remove(key: ObjectKey, schedule: Schedule, facts: RunFacts): void {
    this.#schedules.delete(key);
    const state = schedule.state(facts.now, this.#endOf(key, facts));
    const missedAt = state.missedAt ?? state.nextAt;
    if (missedAt && facts.record?.paused && !facts.record.lock)
      facts.history.journal.schedules.set(key, { key, timing: schedule.timing, missedAt, isDeleted: true });
  }

  /** A missed firing shows only once a fresh read has confirmed it. */
  states(): ScheduleState[] {
    const facts = this.#options.facts();
    const faults = [...facts.history.journal.schedules.values()];
    const deleted = faults.filter(({ key, isDeleted }) => isDeleted && !this.#schedules.has(key));
    const live = [...this.#schedules].map(([key, schedule]) => {
      const state = schedule.state(facts.now, this.#endOf(key, facts));
      const isConfirmed = state.missedAt === facts.history.journal.schedules.get(key)?.missedAt;
      return isConfirmed ? state : { ...state, missedAt: undefined, overdueSeconds: 0 };
    });
    return [...live, ...deleted.map((fault) => deletedState(fault, facts.now))];
  }

  /** Reports each series of missed firings once, and each run that blocks a schedule for too long. */
  async check(): Promise<void> {
    let facts = this.#options.facts();
    const faults = facts.history.journal.schedules;
    this.#forgetAbsent(facts);
    for (const [key, schedule] of this.#schedules) {
      const endOf = this.#endOf(key, facts);
      if (schedule.missedAt(facts.now, endOf)) {
        schedule.madeUpAt(lastStartMs(key, facts));
        schedule.runEndedAt(timeMs(facts.history.results.of(key)[0]?.finishedAt));
      }
      const reported = faults.get(key);
      let missedAt = schedule.missedAt(facts.now, endOf);
      if (missedAt && missedAt !== reported?.missedAt) {
        missedAt = await this.#confirm(key, schedule);
        facts = this.#options.facts();
      }
      const blockedBy = this.#reportBlock(schedule, facts, endOf, reported?.blockedBy);
      const { staleError } = schedule;
      if (missedAt || blockedBy || staleError)
        faults.set(key, { key, timing: schedule.timing, missedAt, blockedBy, staleError });
      else faults.delete(key);
    }
  }

  #forgetAbsent({ history, record }: RunFacts): void {
    for (const [key, { isDeleted }] of history.journal.schedules) {
      if (!this.#schedules.has(key) && !(isDeleted && record?.paused)) history.journal.schedules.delete(key);
    }
  }

  /** Reads the object again, in case the watch is only lagging. */
  async #confirm(key: ObjectKey, schedule: Schedule): Promise<string | undefined> {
    const { app, client } = this.#options;
    const live = await client.get({ ...CRON_WORKFLOWS, ...schedule.ref }).catch((error) => {
      debugError("overdue check skipped", error, { app: app.name, ...schedule.ref });
      return undefined;
    });
    if (!live) return undefined;
    const facts = this.#options.facts();
    schedule.review(live, facts.now);
    const { missedAt, message } = schedule.state(facts.now, this.#endOf(key, facts));
    if (missedAt) this.#tell(schedule, missedAt, message);
    return missedAt;
  }

  /** Returns the UID of the run that blocks the schedule, if that has been reported. */
  #reportBlock(schedule: Schedule, facts: RunFacts, endOf: EndOf, reported: string | undefined): string | undefined {
    const block = schedule.block(facts.now, endOf);
    if (!block || block.uid === reported) return block?.uid;
    const run = facts.history.journal.open.get(block.uid);
    const timing = run && timingOf(facts, run);
    if (!timing || (timing.elapsedMs <= timing.expectedMs && timing.stuckMs < STUCK_MS)) return undefined;
    const why =
      timing.stuckMs >= STUCK_MS ? "is stuck" : `should end within ${durationParts(timing.expectedMs / 1000).join("")}`;
    this.#tell(schedule, block.skippedAt, `Run ${run.name} blocks it under Forbid, and ${why}.`);
    return block.uid;
  }

  #tell({ ref, timing }: Schedule, dueAt: string, message: string | undefined): void {
    const { app, outbox, facts } = this.#options;
    const schedule = { ...ref, dueAt };
    const { revision } = facts().record ?? {};
    outbox.send({ type: "schedule-overdue", revision, message, schedule }, uuidOf([app, schedule, timing]));
  }

  /** A run that is nowhere to be seen blocks nothing, although Argo may still list it as active. */
  #endOf(key: ObjectKey, { history }: RunFacts): EndOf {
    return (uid) => {
      if (history.journal.open.has(uid)) return Number.POSITIVE_INFINITY;
      const result = history.results.of(key).find((run) => run.uid === uid);
      return result || this.#options.seesAllRuns() ? timeMs(result?.finishedAt) : Number.POSITIVE_INFINITY;
    };
  }
}

function deletedState({ key, missedAt }: ScheduleFault, now: number): ScheduleState {
  const [, , namespace = "", name = ""] = key.split("/");
  const overdueSeconds = Math.max(0, Math.floor((now - timeMs(missedAt)) / 1000));
  return {
    key,
    namespace,
    name,
    missedAt,
    overdueSeconds,
    blockedSeconds: 0,
    isSuspended: false,
    hasGivenUp: false,
    replaces: false,
  };
}

/**
 * Returns when the schedule's work was last started, which makes up for the firings before. That includes
 * `run start` on its template, if the schedule only names the template.
 */
function lastStartMs(key: ObjectKey, { definitions, history }: RunFacts): number {
  const cron = definitions.get(key);
  const isPlain = ["arguments", "entrypoint"].every((field) => !valueAt(cron, "spec", "workflowSpec", field));
  const source = cron && isPlain ? sourceOf(cron) : key;
  const doesItsWork = (run: StoredRun): boolean =>
    scheduleKeyOf(run) === key || (run.source === source && !run.schedule && run.startedBy !== undefined);
  return [...history.journal.open.values(), ...history.results.of(key), ...history.results.of(source)]
    .filter((run) => run.startedAt && run.status !== "pending" && doesItsWork(run))
    .reduce((latest, { createdAt }) => Math.max(latest, timeMs(createdAt)), 0);
}
