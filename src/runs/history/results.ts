import { CRON_WORKFLOW } from "../../argo/kinds.ts";
import { type ObjectKey, refKey } from "../../model/object.ts";
import { timeMs } from "../workflow.ts";
import type { StoredRun } from "./format.ts";

/** Each template and schedule keeps its last few runs, and fewer in an app that has thousands of them. */
const MAX_DEPTH = 10;
const MIN_DEPTH = 2;
const MAX_RESULTS = 40_000;

/** What a template's or a schedule's results add up to. */
export interface Standing {
  readonly last?: StoredRun;
  readonly lastSuccess?: StoredRun;
  /** The first and the latest failure since the last success. */
  readonly firstFailure?: StoredRun;
  readonly lastFailure?: StoredRun;
}

/** Holds the last results of each template and each schedule. The order in which they are added does not matter. */
export class Results {
  /** By the key of the template or schedule, with the newest first. */
  readonly #groups = new Map<ObjectKey, readonly StoredRun[]>();

  /** Returns false if the attempt is known, or too old to keep. */
  add(run: StoredRun): boolean {
    const kept = groupKeysOf(run).filter((key) => {
      const known = this.of(key);
      if (known.some((each) => each.uid === run.uid && each.startedAt === run.startedAt)) return false;
      const runs = retained([...known, run].sort(newestEndFirst), this.#depth());
      this.#groups.set(key, runs);
      return runs.includes(run);
    });
    return kept.length > 0;
  }

  has(run: StoredRun): boolean {
    return groupKeysOf(run).some((key) => this.of(key).includes(run));
  }

  of(key: ObjectKey): readonly StoredRun[] {
    return this.#groups.get(key) ?? [];
  }

  keys(): Iterable<ObjectKey> {
    return this.#groups.keys();
  }

  /** Returns every result once, with the newest first. A share below 1 leaves out the older ones of each group. */
  all(share = 1, isWanted: (run: StoredRun) => boolean = () => true): StoredRun[] {
    const depth = Math.floor(this.#depth() * share);
    const runs = new Map<string, StoredRun>();
    for (const group of this.#groups.values())
      for (const run of group.some(isWanted) ? retained(group, depth).filter(isWanted) : [])
        runs.set(`${run.uid} ${run.startedAt}`, run);
    return [...runs.values()].sort(newestEndFirst);
  }

  /** Forgets the groups that are not wanted and have had no run since the given time. */
  forget(isWanted: (key: ObjectKey) => boolean, beforeMs: number): void {
    for (const [key, [last]] of this.#groups) {
      if (!isWanted(key) && timeMs(last?.finishedAt) < beforeMs) this.#groups.delete(key);
    }
  }

  #depth(): number {
    return Math.min(MAX_DEPTH, Math.max(MIN_DEPTH, Math.floor(MAX_RESULTS / (this.#groups.size || 1))));
  }
}

/** Takes results with the newest first. */
export function standingOf(runs: readonly StoredRun[]): Standing {
  const success = runs.findIndex(({ status }) => status === "successful");
  const failures = runs.slice(0, success < 0 ? undefined : success).filter(({ status }) => status === "failed");
  return { last: runs[0], lastSuccess: runs[success], firstFailure: failures.at(-1), lastFailure: failures[0] };
}

export function scheduleKeyOf({
  namespace,
  schedule,
}: Pick<StoredRun, "namespace" | "schedule">): ObjectKey | undefined {
  return schedule && refKey({ ...CRON_WORKFLOW, namespace, name: schedule });
}

function groupKeysOf(run: StoredRun): ObjectKey[] {
  return [...new Set([run.source, scheduleKeyOf(run) ?? run.source])];
}

/** The runs that a standing names are kept however old they are, so trimming changes no gauge. */
function retained(runs: readonly StoredRun[], depth: number): readonly StoredRun[] {
  if (runs.length <= depth) return runs;
  const named: unknown[] = Object.values(standingOf(runs));
  return runs.filter((run, index) => index < depth || named.includes(run));
}

/** All times have one format, so they can be compared as text. Many runs may end in the same second. */
function newestEndFirst(one: StoredRun, other: StoredRun): number {
  const compare = (first = "", second = ""): number => Number(first < second) - Number(first > second);
  return (
    compare(one.finishedAt, other.finishedAt) || compare(one.createdAt, other.createdAt) || compare(one.uid, other.uid)
  );
}
