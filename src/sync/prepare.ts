import type { KubeObject } from "../kube/object.ts";
import type { Loaded } from "../manifests/manifest.ts";
import { isError } from "../manifests/problem.ts";
import type { Write } from "../plan/changes.ts";
import type { Desired } from "../plan/desired.ts";
import { cleansUpAfterItself } from "../plan/health.ts";
import { leavingMembers, type Prune, planPrune } from "../plan/prune.ts";
import type { AppRecord } from "../record/record.ts";
import { compare } from "./compare.ts";
import type { AppContext } from "./context.ts";
import { gate, recheck, type Verdict } from "./gate.ts";
import { isUnconfirmed } from "./once.ts";
import { type Placed, place } from "./placing.ts";
import { NO_FACTS, readPruneFacts } from "./prune-facts.ts";
import { type Tracking, trackMembers } from "./tracking.ts";

/** What an app should become, and on whose word. */
export interface Goal {
  readonly revision: string;
  readonly loaded: Loaded;
  readonly trigger: string;
  readonly subject?: string;
  readonly source?: AppRecord["source"];
  /** The ref's newest commit, for a git app. */
  readonly tip?: string;
  /** Set when a person asked for this sync, with what they confirmed. */
  readonly request?: { readonly id?: string; readonly confirmRuns?: boolean };
  /** The newest commit was refused and this is the last good one, so the app's status stays that of the newest. */
  readonly isFallback?: boolean;
  /** Set when this sync undoes a commit that failed verification: why it failed. */
  readonly undoes?: string;
  readonly confirmPrune?: boolean;
  /** Gives the reason, if there is one, why these members may not be deleted this time. */
  readonly objectToPrune?: (leaving: readonly KubeObject[]) => Promise<string | undefined>;
}

export interface Plan extends Tracking, Verdict {
  readonly goal: Goal;
  readonly placed: Placed;
  /** The record's generation that the plan was made from. */
  readonly generation: number;
  /** The revision is the live one already. */
  readonly isRerun: boolean;
  /** It has also synced in full, so all that is left is drift and what was held. */
  readonly isRoutine: boolean;
  /** Differences that are not repaired now. */
  readonly drifted: readonly Desired[];
  readonly prune: Prune;
}

const NO_PRUNE: Prune = { deletions: [], orphans: [], held: [] };

/** Works out a sync and puts it through the gate. Writes nothing. */
export async function prepare(context: AppContext, goal: Goal): Promise<Plan> {
  const [record, placed] = await Promise.all([context.records.read(), place(context, goal.loaded)]);
  context.members.expect(placed.desired);
  const tracking = await trackMembers(context, placed.scopes);
  const isRerun = record.revision === goal.revision && record.source?.digest === goal.source?.digest;
  const isRoutine = isRerun && record.settled === true && !goal.request;
  const changes = await compare(context, context.memory.agreement.openIn(placed).desired);
  const all = changes.writes.map((write) => (isRoutine ? { ...write, isRepair: true } : write));
  const isDue = (write: Write): boolean =>
    goal.request !== undefined || isDueUnasked(context, write, { isRerun, isRoutine });
  const leaving = leavingIn(context, placed);
  const { revision, loaded, confirmPrune, request: { confirmRuns } = {} } = goal;
  const candidate = {
    ...changes,
    revision,
    loaded,
    placed,
    leaving,
    confirmRuns,
    confirmPrune,
    writes: all.filter(isDue),
  };
  const plan: Plan = {
    ...tracking,
    ...(await (isRoutine ? recheck : gate)(context, candidate)),
    goal,
    placed,
    isRerun,
    isRoutine,
    generation: record.generation ?? 0,
    drifted: [
      ...all.filter((write) => !isDue(write)).map(({ desired }) => desired),
      ...(isRoutine ? changes.conflicts.map(({ manifest }) => manifest as Desired) : []),
    ],
    prune: NO_PRUNE,
  };
  if (plan.isRejected || leaving.length === 0) return plan;
  return refuseEmptying(context, { ...plan, prune: await decidePrune(context, plan) });
}

/** Asked once for the plan, and again just before deleting. */
export async function decidePrune(context: AppContext, plan: Plan): Promise<Prune> {
  const { app, members, records } = context;
  const { desired } = plan.placed;
  const leaving = leavingIn(context, plan.placed);
  const disabled = whyNoPrune(context, plan) ?? (await plan.goal.objectToPrune?.(leaving));
  const facts = disabled ? NO_FACTS : await readPruneFacts(context, leaving);
  const [confirmed, sizeBefore] = [plan.goal.confirmPrune === true, records.current.sizeBeforePrune];
  return planPrune({ app, desired, members: members.objects, facts, disabled, confirmed, sizeBefore });
}

function leavingIn({ app, memory }: AppContext, placed: Placed): readonly KubeObject[] {
  return leavingMembers(app, placed.desired, memory.agreement.openIn(placed).members);
}

function whyNoPrune({ settings, records }: AppContext, { problems, placed, goal }: Plan): string | undefined {
  if (!settings.prune) return "pruning is turned off";
  if (problems.some(isError)) return "nothing is pruned while objects are held back";
  const awaitsRun = !goal.request?.confirmRuns && placed.runs.some((run) => isUnconfirmed(records.current, run));
  return awaitsRun ? "nothing is pruned while a run waits for confirmation" : undefined;
}

function isDueUnasked(
  { settings, fights, memory }: AppContext,
  { desired, isRepair, op }: Write,
  { isRerun, isRoutine }: Pick<Plan, "isRerun" | "isRoutine">,
): boolean {
  if (isRepair && settings.drift !== "repair") return false;
  // A Job that cleans up after itself would run again and again.
  const cleansUp = cleansUpAfterItself(desired.object);
  if (op === "create" && cleansUp && (isRoutine || (isRerun && memory.completed.has(desired)))) return false;
  return !isRerun || fights.pauseMs(desired.key) === 0;
}

function refuseEmptying({ settings }: AppContext, plan: Plan): Plan {
  const { deletions, held } = plan.prune;
  const wouldDelete = deletions.length > 0 || held.some(({ reason }) => /too-many|needs-consent|in-use/.test(reason));
  if (plan.placed.desired.size > 0 || settings.allowEmpty || !wouldDelete) return plan;
  const message =
    "The files hold no object, so the whole app would be deleted. If that is meant, set allowEmpty or pass --allow-empty.";
  const place = { file: plan.goal.source?.path || ".", line: 1, column: 1 };
  const problems = [...plan.problems, { ...place, severity: "error", rule: "empty-source", message } as const];
  return { ...plan, problems, isRejected: true, prune: NO_PRUNE };
}
