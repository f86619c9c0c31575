import type { Desired } from "../app-index/desired.ts";
import { strategyOf } from "../app-index/strategy.ts";
import type { KubeObject, ObjectKey } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Write } from "../plan/changes.ts";
import { cleansUpAfterItself } from "../plan/health.ts";
import { leavingMembers, type Prune, planPrune } from "../plan/prune.ts";
import { liveContent } from "../state/contents.ts";
import { type Candidate, gate, recheck } from "./check.ts";
import type { AppContext } from "./context/context.ts";
import type { Placed } from "./context/placed.ts";
import type { Goal, Plan, Verdict } from "./context/sync-plan.ts";
import { compare } from "./diff.ts";
import { hasRun } from "./execute/jobs.ts";
import { isUnconfirmed } from "./execute/once-runs.ts";
import { NO_FACTS, readPruneFacts } from "./guards/prune-facts.ts";
import { trackMembers } from "./observe.ts";
import { deletionGraceMs, hangingRepair, isNotedAsFailed, makesMember, markRecreations } from "./repairs.ts";
import { contentOf, place } from "./resolve-namespaces.ts";

const NO_PRUNE: Prune = { deletions: [], orphans: [], held: [] };

/** Works out a sync and puts it through the gate. Writes nothing. */
export async function prepare(context: AppContext, goal: Goal): Promise<Plan> {
  const [record, placed] = await Promise.all([context.records.read(), place(context, goal.loaded)]);
  context.members.expect(placed.desired);
  const tracking = await trackMembers(context, placed.scopes);
  const content = contentOf(goal.loaded, placed);
  const isSameRevision = record.revision === goal.revision && record.source?.digest === goal.source?.digest;
  const isRerun = isSameRevision || (goal.source !== undefined && liveContent(record) === content);
  const isRoutine = isRerun && record.settled === true && !goal.request;
  const changes = await compare(withoutWarnings(context), context.memory.agreement.openIn(placed).desired);
  const finishedJobs = isRerun ? await findFinishedJobs(context, goal, changes.writes, isRoutine) : [];
  const open = changes.writes.filter(({ desired }) => !finishedJobs.includes(desired));
  const all = isRoutine
    ? open.map((write) => ({ ...write, isRepair: true }))
    : await markRecreations(context, goal, content, open);
  const due = new Set(all.filter((write) => goal.request || isDueUnasked(context, write, { isRerun, isRoutine })));
  const hanging = [...due].filter((write) => deletionGraceMs(context, write) === 0);
  const leaving = leavingIn(context, placed);
  const { revision, loaded, confirmPrune, request: { confirmRuns } = {} } = goal;
  const writes = [...due].filter((write) => !hanging.includes(write));
  const candidate = { ...changes, revision, loaded, placed, leaving, confirmRuns, confirmPrune, writes };
  const verdict = await judge(context, candidate, isRoutine, isSameRevision);
  const plan: Plan = {
    ...tracking,
    ...verdict,
    isRejected: verdict.isRejected || (goal.mustBeWhole === true && verdict.problems.some(isError)),
    failedRepairs: [...verdict.failedRepairs, ...hanging.map(hangingRepair)],
    goal,
    placed,
    content,
    isRerun,
    isRoutine,
    generation: record.generation ?? 0,
    drifted: [
      ...all.filter((write) => !due.has(write)).map(({ desired }) => desired),
      ...(isRoutine ? changes.conflicts.map(({ manifest }) => manifest as Desired) : []),
    ],
    finishedJobs,
    prune: NO_PRUNE,
  };
  if (plan.isRejected || leaving.length === 0) return plan;
  return refuseEmptying(context, { ...plan, prune: await decidePrune(context, plan) });
}

/** Asked once for the plan, and again just before deleting. */
export async function decidePrune(context: AppContext, plan: Plan): Promise<Prune> {
  const { app, members, records, neighbours } = context;
  const leaving = leavingIn(context, plan.placed);
  const disabled = whyNoPrune(context, plan) ?? (await plan.goal.objectToPrune?.(leaving));
  const { desired, runs } = plan.placed;
  const terms = {
    desired,
    runs,
    confirmed: plan.goal.confirmPrune === true,
    sizeBefore: records.current.sizeBeforePrune,
  };
  const facts = disabled ? NO_FACTS : await readPruneFacts(withoutWarnings(context), leaving, terms);
  const given = (claimed: ReadonlyMap<ObjectKey, string>): Prune =>
    planPrune({ ...terms, app, members: members.objects, facts: { ...facts, claimed }, disabled });
  const movable = leaving.filter((object) => strategyOf(object).prune !== "never");
  if (disabled || !neighbours || movable.length === 0) return given(new Map());
  // The other apps' repositories are asked only before a deletion, and not at each interval for what stays held.
  const prune = given(await neighbours.knownClaims(movable));
  return prune.deletions.length > 0 ? given(await neighbours.claims(movable)) : prune;
}

/** A look for drift only repeats the warnings of the last write, and a search meets kinds that the app does not use. */
function withoutWarnings(context: AppContext): AppContext {
  return { ...context, client: context.client.withWarnings(() => {}) };
}

/** A commit with the live content passes the gate only to bring the warnings up to date, and is not rejected by it. */
async function judge(
  context: AppContext,
  candidate: Candidate,
  isRoutine: boolean,
  isSameRevision: boolean,
): Promise<Verdict> {
  if (isRoutine && isSameRevision) return recheck(context, candidate);
  const verdict = await gate(context, candidate);
  return isRoutine && verdict.problems.some(isError) ? recheck(context, candidate) : verdict;
}

async function findFinishedJobs(
  context: AppContext,
  goal: Goal,
  writes: readonly Write[],
  isRoutine: boolean,
): Promise<readonly Desired[]> {
  const gone = writes.filter(({ op, desired }) => op === "create" && cleansUpAfterItself(desired.object));
  const ran = await Promise.all(gone.map(({ desired }) => isRoutine || hasRun(context, desired, goal)));
  return gone.filter((_, index) => ran[index]).map(({ desired }) => desired);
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
  { settings, fights, records }: AppContext,
  write: Write,
  { isRerun, isRoutine }: Pick<Plan, "isRerun" | "isRoutine">,
): boolean {
  const { desired, isRepair } = write;
  // Whatever `drift` says, a new commit creates what is missing, and a repair that failed is tried again.
  const hasFailed = fights.failures.has(desired.key) || isNotedAsFailed(records.current, desired);
  const isOwed = (makesMember(write) && !isRoutine) || hasFailed;
  if (isRepair && settings.drift !== "repair" && !isOwed) return false;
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
