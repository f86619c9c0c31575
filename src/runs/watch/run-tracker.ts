import { digestOf, uuidOf } from "../../lib/digest.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { type OpenRun, type RunEnd, type StoredRun, toResult } from "../history/format.ts";
import type { History } from "../history/history.ts";
import { isMarkOf } from "../mark.ts";
import { isFinished, type Run } from "../run.ts";
import { stepsOf } from "../steps.ts";
import { revisionAt, startMs } from "../trace.ts";
import { type RunRef, timeMs, timestamp } from "../workflow.ts";
import type { Outbox } from "./outbox.ts";
import { eventsOf } from "./run-events.ts";
import type { Claim, RunOwner } from "./run-owner.ts";

interface RunTrackerOptions {
  readonly app: AppId;
  readonly history: History;
  readonly outbox: Outbox;
  readonly owner: RunOwner;
  readonly signal: AbortSignal;
  /** Returns when a template or schedule joined the app, or when it was created if that is all that is known. */
  joinedMs(key: ObjectKey): number;
  /** Returns what the service's other apps keep for a template or schedule. */
  resultsElsewhere(key: ObjectKey): readonly StoredRun[];
  record(): AppRecord | undefined;
  now(): number;
  read(run: RunRef): Promise<KubeObject | undefined>;
  queued(template: string, seconds: number): void;
  mark(run: Run, revision: string): void;
  onError(error: unknown): void;
}

/** One state of a run. `workflow` is null if it could not be read, and absent if nobody has tried. */
export interface Observation {
  readonly run: Run;
  readonly workflow?: KubeObject | null;
  readonly isDeleted?: boolean;
  /** The run may have changed since. */
  readonly isPast?: boolean;
}

/** A sync may start a run before the app's watch has seen the template. What is older is from before it joined. */
const JOIN_MARGIN_MS = 5000;
const DELETED = "The run was deleted before it was seen to end.";

/** Ties each run of one app to its commit, and reports each change once, whichever leader saw the one before. */
export class RunTracker {
  /** The unfinished runs as they are now, by UID. */
  readonly active = new Map<string, Run>();
  readonly #options: RunTrackerOptions;
  readonly #handled = new WeakSet<Run>();
  /** The observations that wait for a read, by UID. */
  readonly #deferred = new Map<string, Observation>();

  constructor(options: RunTrackerOptions) {
    this.#options = options;
  }

  get isIdle(): boolean {
    return this.#deferred.size === 0;
  }

  /** Takes the latest state of any run, and keeps it if the run is the app's. A run stays with its app until it ends. */
  observe(observation: Observation): void {
    const { run, isDeleted } = observation;
    const { history, owner, signal } = this.#options;
    if (signal.aborted) return;
    if (!this.#handled.has(run)) {
      this.#deferred.delete(run.uid);
      const before = history.journal.open.get(run.uid);
      const isEarlierAttempt =
        isFinished(run) && timeMs(run.startedAt ?? before?.startedAt) < timeMs(before?.startedAt);
      const claim = before ?? owner.claim(run);
      if (!claim || isEarlierAttempt) return;
      const reading = claim instanceof Promise ? claim : this.#update(before, observation, claim);
      if (reading) {
        this.#defer(observation, reading);
        return;
      }
      this.#handled.add(run);
    }
    if (isDeleted) this.#endDeleted(run.uid);
  }

  deleted(run: Run): void {
    this.observe({ ...(this.#deferred.get(run.uid) ?? { run, workflow: null }), isDeleted: true });
  }

  /** Ends a run that the last leader knew of and no watch has shown, if a fresh read bears that out. */
  async endIfDeleted(open: OpenRun): Promise<void> {
    const workflow = await this.#options.read(open);
    if (workflow?.metadata.uid !== open.uid && !this.#deferred.has(open.uid)) this.#endDeleted(open.uid);
  }

  #defer(observation: Observation, reading: Promise<Observation | undefined>): void {
    const { uid } = observation.run;
    this.#deferred.set(uid, observation);
    reading
      .then((next) => this.#deferred.get(uid) === observation && this.observe(next ?? observation))
      .catch(this.#options.onError);
  }

  /** Returns a promise if the run's steps have to be read first. */
  #update(before: OpenRun | undefined, observation: Observation, claim: Claim): Promise<Observation> | undefined {
    const { run, workflow, isDeleted, isPast } = observation;
    const { history, queued, mark } = this.#options;
    const { journal } = history;
    const next = this.#stateOf(run, before, claim);
    const hasEnded = this.#hasEnded(run);
    const isNews = !hasEnded && (before !== undefined || this.#isUnreported(next, claim));
    // What is old and not among the results was left out for a reason, such as being from before its template.
    if (isPast && !isNews) return undefined;
    if (isNews && workflow === undefined && digestOf(before) !== digestOf(next)) return this.#withWorkflow(observation);

    const { workMs = 0 } = run.progress;
    // The steps that a retry keeps did their work before it began.
    if (isNews && !before?.hasWorked && workMs > 0 && workMs >= timeMs(run.startedAt))
      queued(next.template, Math.max(0, workMs - timeMs(run.createdAt)) / 1000);
    if (isNews) this.#tell(before, { ...next, message: run.message, offloaded: run.offloaded }, workflow);
    if (isFinished(run)) this.#end({ ...next, message: run.message }, endId(run), isNews);
    else if (isNews || !(isDeleted || hasEnded)) {
      journal.open.set(run.uid, next);
      this.active.set(run.uid, run);
    }
    if (!run.mark && !isDeleted && !isPast && next.revision && run.status !== "pending") mark(run, next.revision);
    return undefined;
  }

  #hasEnded(run: Run): boolean {
    const { ended } = this.#options.history.journal;
    return (isFinished(run) && ended.has(endId(run))) || ended.has(deletionId(run));
  }

  /** A run that ended just before its template moved here has been reported by the app that it came from. */
  #isUnreported({ uid, createdAt, startedAt, finishedAt }: OpenRun, { member, source }: Claim): boolean {
    const { history, joinedMs, resultsElsewhere } = this.#options;
    const sinceMs = Math.max(history.journal.sinceMs, member ? joinedMs(member) - JOIN_MARGIN_MS : 0);
    const isSame = (result: StoredRun): boolean => result.uid === uid && result.startedAt === startedAt;
    return timeMs(finishedAt ?? startedAt ?? createdAt) >= sinceMs && !resultsElsewhere(source).some(isSame);
  }

  async #withWorkflow(observation: Observation): Promise<Observation> {
    const workflow = await this.#options.read(observation.run).catch(() => undefined);
    return { ...observation, workflow: workflow?.metadata.uid === observation.run.uid ? workflow : null };
  }

  #stateOf(run: Run, before: OpenRun | undefined, { template, source }: Claim): OpenRun {
    const { app, record, now } = this.#options;
    const marked = isMarkOf(app, run.mark) ? run.mark.revision : undefined;
    // The revision can change until the run has started, because Argo reads the template only then.
    const revision = marked ?? (before?.startedAt && before.revision) ?? revisionAt(record(), startMs(run, now()));
    const { namespace, name, uid, status, failedStep, templateKind, schedule, purpose, startedBy, canceledBy } = run;
    const { createdAt, startedAt, isHeld, notifying } = run;
    return {
      ...{ namespace, name, uid, status, failedStep, template, templateKind, source, schedule, purpose, revision },
      ...{ startedBy, canceledBy, createdAt, startedAt, isHeld, notifying },
      ownTemplate: run.template === template ? undefined : run.template,
      finishedAt: isFinished(run) ? endOf(run) : undefined,
      queuedAt: before?.queuedAt ?? startedAt ?? createdAt,
      hasWorked: run.progress.workMs !== undefined,
      waiting: run.waiting.map(({ id }) => id),
    };
  }

  #endDeleted(uid: string): void {
    const { history, now } = this.#options;
    const open = history.journal.open.get(uid);
    // millrace replaces a held run with another, which takes its place.
    if (open && !open.isHeld) {
      const ended = { ...open, status: "canceled" as const, message: DELETED, finishedAt: timestamp(now()) };
      this.#tell(open, { ...ended, offloaded: false }, null);
      this.#end(ended, deletionId(open), true);
    }
    history.journal.open.delete(uid);
    this.active.delete(uid);
  }

  #end(run: OpenRun, id: string, isNews: boolean): void {
    const { history, outbox } = this.#options;
    const { uid, template, startedAt, finishedAt } = run;
    history.journal.open.delete(uid);
    this.active.delete(uid);
    history.add(toResult(run));
    if (timeMs(finishedAt) >= history.journal.sinceMs || isNews) history.journal.ended.set(id, timeMs(finishedAt));
    const seconds = startedAt ? Math.max(0, timeMs(finishedAt) - timeMs(startedAt)) / 1000 : undefined;
    if (isNews) outbox.count({ id, template, status: run.status as RunEnd["status"], seconds });
  }

  /** An event's id comes from its facts, so that it is the same whichever leader sends it. */
  #tell(before: OpenRun | undefined, run: Parameters<typeof eventsOf>[1], workflow: Observation["workflow"]): void {
    const { app, outbox } = this.#options;
    for (const event of eventsOf(before, run, () => (workflow ? stepsOf(workflow) : []))) {
      const part = "step" in event ? event.step.id : "node" in event && event.node;
      outbox.send(event, uuidOf([app, run.uid, run.startedAt, event.type, part]));
    }
  }
}

/** Older Argo gives a run its result first, and its `finishedAt` only once its daemon steps have ended. */
function endOf({ finishedAt, startedAt, createdAt, progress }: Run): string {
  return finishedAt ?? timestamp(Math.max(progress.lastEndMs, timeMs(startedAt ?? createdAt)));
}

/** `argo retry` gives a run a new start, and it then ends again. */
function endId({ uid, startedAt }: Run): string {
  return digestOf([uid, startedAt]).slice(0, 16);
}

function deletionId({ uid }: Pick<Run, "uid">): string {
  return digestOf([uid]).slice(0, 16);
}
