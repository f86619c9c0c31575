import { isTemplate } from "../argo/kinds.ts";
import { valueAt } from "../kube/fields.ts";
import type { KubeObject, ObjectKey } from "../kube/object.ts";
import type { Loaded, ManifestProblem } from "../manifests/manifest.ts";
import { isError } from "../manifests/problem.ts";
import type { Write } from "../plan/changes.ts";
import type { Desired } from "../plan/desired.ts";
import { withDependents } from "../plan/hold-back.ts";
import { leavingMembers, type Prune, type PruneRequest, planPrune } from "../plan/prune.ts";
import type { AppRecord } from "../record/record.ts";
import { compare } from "./compare.ts";
import type { AppContext } from "./context.ts";
import { rehearse } from "./dry-run.ts";
import { type Placed, place } from "./placing.ts";
import { NO_FACTS, readPruneFacts } from "./prune-facts.ts";
import { applyRules } from "./rules.ts";
import { readSurroundings } from "./surroundings.ts";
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
  readonly request?: { readonly id?: string; readonly confirmPrune?: boolean; readonly confirmRuns?: boolean };
  /** The newest commit was refused and this is the last good one, so the app's status stays that of the newest. */
  readonly isFallback?: boolean;
  /** Set when this sync undoes a commit that failed verification: why it failed. */
  readonly undoes?: string;
  /** Why nothing may be deleted this time. */
  readonly pruneDisabled?: string;
}

export interface Plan extends Tracking {
  readonly goal: Goal;
  readonly placed: Placed;
  /** The record's generation that the plan was made from. */
  readonly generation: number;
  /** The revision is the live one already. */
  readonly isRerun: boolean;
  /** It has also synced in full, so all that is left is drift and what was held. */
  readonly isRoutine: boolean;
  readonly problems: readonly ManifestProblem[];
  /** Nothing may be written. */
  readonly isRejected: boolean;
  /** Broken objects and their dependents, which stay as they are. */
  readonly heldBack: ReadonlySet<ObjectKey>;
  readonly writes: readonly Write[];
  /** Differences that are not repaired now. */
  readonly drifted: readonly Desired[];
  readonly prune: Prune;
  /** Templates and schedules outside the app that a change may reach. */
  readonly outsiders: readonly KubeObject[];
}

type Verdict = Pick<Plan, "problems" | "writes" | "outsiders">;

const NO_PRUNE: Prune = { deletions: [], orphans: [], held: [] };

/** Works out a sync and puts it through the gate. Writes nothing. */
export async function prepare(context: AppContext, goal: Goal): Promise<Plan> {
  const [record, placed] = await Promise.all([context.records.read(), place(context, goal.loaded)]);
  const tracking = await trackMembers(context, placed.scopes);
  const isRerun = record.revision === goal.revision && record.source?.digest === goal.source?.digest;
  const isRoutine = isRerun && record.settled === true && !goal.request;
  const changes = await compare(context, placed.desired);
  const all = changes.writes.map((write) => (isRoutine ? { ...write, isRepair: true } : write));
  const isDue = (write: Write): boolean =>
    goal.request !== undefined || isDueUnasked(context, write, { isRerun, isRoutine });
  const leaving = leavingMembers(context.app, placed.desired, context.members.objects);
  const { problems, writes, outsiders } = isRoutine
    ? await recheck(context, goal, placed, all.filter(isDue))
    : await gate(
        context,
        goal,
        { ...placed, problems: [...placed.problems, ...changes.conflicts] },
        all.filter(isDue),
        leaving,
      );

  const errors = problems.filter(isError);
  const isRejected = errors.length > 0 && context.settings.onInvalid === "reject";
  const heldBack = isRejected
    ? new Set<ObjectKey>()
    : withDependents(brokenKeys(errors), [...placed.desired.values(), ...placed.runs]);
  const plan: Plan = {
    ...tracking,
    ...{ goal, placed, isRerun, isRoutine, problems, isRejected, heldBack, outsiders },
    generation: record.generation ?? 0,
    writes: writes.filter(({ desired }) => !heldBack.has(desired.key)),
    drifted: all.filter((write) => !isDue(write)).map(({ desired }) => desired),
    prune: NO_PRUNE,
  };
  if (isRejected || leaving.length === 0) return plan;
  return refuseEmptying(context, { ...plan, prune: await decidePrune(context, plan) });
}

/** Asked once for the plan, and again just before deleting. */
export async function decidePrune(context: AppContext, { goal, placed, problems }: Plan): Promise<Prune> {
  const { app, members, settings } = context;
  const disabled =
    goal.pruneDisabled ??
    (problems.some(isError) ? "nothing is pruned while objects are held back" : undefined) ??
    (settings.prune ? undefined : "pruning is turned off");
  const facts = disabled
    ? NO_FACTS
    : await readPruneFacts(context, leavingMembers(app, placed.desired, members.objects));
  const confirmed = goal.request?.confirmPrune === true;
  const request: PruneRequest = { app, desired: placed.desired, members: members.objects, facts, disabled, confirmed };
  return planPrune(request);
}

function isDueUnasked(
  { settings, fights }: AppContext,
  { desired, isRepair, op }: Write,
  { isRerun, isRoutine }: Pick<Plan, "isRerun" | "isRoutine">,
): boolean {
  if (isRepair && settings.drift !== "repair") return false;
  // A Job that cleans up after itself would run again and again.
  if (isRoutine && op === "create" && valueAt(desired.object, "spec", "ttlSecondsAfterFinished") !== undefined)
    return false;
  return !isRerun || fights.pauseMs(desired.key) === 0;
}

async function gate(
  context: AppContext,
  goal: Goal,
  placed: Placed,
  writes: readonly Write[],
  leaving: readonly KubeObject[],
): Promise<Verdict> {
  const changed = [...writes.map(({ desired }) => desired.object), ...leaving];
  const surroundings = await readSurroundings(context, placed, changed.filter(isTemplate));
  const found = withoutEchoes(await applyRules(context, placed, surroundings));
  const errors = found.filter(isError);
  if (errors.length === 0) context.memory.checked = goal.loaded;
  // The rest is still rehearsed, so that one attempt shows every problem, unless it rests on what is broken.
  const broken = withDependents(brokenKeys(errors), [...placed.desired.values()]);
  const isSound = ({ desired }: Write): boolean => !broken.has(desired.key);
  const rehearsal = await rehearse(context, writes.filter(isSound), goal.revision);
  return {
    problems: [...found, ...rehearsal.problems],
    writes: [...rehearsal.writes, ...writes.filter((write) => !isSound(write))],
    outsiders: surroundings.outsiders,
  };
}

/** What passed the gate once is repaired whatever has become of the templates around it. */
async function recheck(context: AppContext, goal: Goal, placed: Placed, writes: readonly Write[]): Promise<Verdict> {
  if (context.memory.checked === goal.loaded) return { problems: [], writes, outsiders: [] };
  const unknown = new Set(placed.manifests.flatMap(({ calls }) => calls.filter((key) => !placed.desired.has(key))));
  const problems = await applyRules(context, placed, {
    templates: new Map(),
    unknown,
    dependents: [],
    previous: new Map(),
  });
  if (!problems.some(isError)) context.memory.checked = goal.loaded;
  return { problems, writes, outsiders: [] };
}

/** A misspelt kind is not served either, and the checker's report of it has the suggestion. */
function withoutEchoes(problems: readonly ManifestProblem[]): readonly ManifestProblem[] {
  const misspelt = new Set(
    problems.filter((problem) => problem.rule === "unknown-kind" && isError(problem)).map(({ manifest }) => manifest),
  );
  return problems.filter(({ rule, manifest }) => rule !== "kind-not-served" || !misspelt.has(manifest));
}

function brokenKeys(errors: readonly ManifestProblem[]): ReadonlySet<ObjectKey> {
  return new Set(errors.flatMap(({ manifest }) => (manifest && "key" in manifest ? [(manifest as Desired).key] : [])));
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
