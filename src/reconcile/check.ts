import type { Desired } from "../app-index/desired.ts";
import { isTemplate } from "../argo/kinds.ts";
import { type CheckedProblem, levelOf, sortProblems } from "../check/problems.ts";
import type { Loaded, Manifest, ManifestProblem } from "../model/manifest.ts";
import type { KubeObject, ObjectKey } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Changes, Write } from "../plan/changes.ts";
import { withDependents } from "../plan/hold-back.ts";
import { readSurroundings } from "./checks/external-references.ts";
import { checkTogether } from "./checks/joint-checks.ts";
import { applyRules } from "./checks/rules.ts";
import type { AppContext } from "./context/context.ts";
import type { Placed } from "./context/placed.ts";
import type { Verdict } from "./context/sync-plan.ts";
import { dryRun } from "./dry-run.ts";
import { dueRuns } from "./execute/due-runs.ts";

export interface Candidate extends Changes {
  readonly revision: string;
  readonly loaded: Loaded;
  readonly placed: Placed;
  readonly leaving: readonly KubeObject[];
  readonly confirmRuns?: boolean;
  readonly confirmPrune?: boolean;
}

/** The rules, and then the API server's dry run. */
export async function gate(context: AppContext, candidate: Candidate): Promise<Verdict> {
  const { placed, writes, leaving, conflicts } = candidate;
  const changed = [...writes.map(({ desired }) => desired.object), ...leaving];
  const surroundings = await readSurroundings(context, placed, changed.filter(isTemplate));
  const checked = { manifests: placed.manifests, problems: [...placed.problems, ...conflicts] };
  const found = withoutEchoes(await applyRules(context, checked, surroundings));
  if (!found.some(isError)) context.memory.checked = candidate.loaded;
  // What does not rest on something broken still gets its dry run, so that one attempt shows every problem.
  const broken = brokenObjects(context, candidate, found);
  const runs = dueRuns(context.records.current, { placed, heldBack: broken }, candidate.confirmRuns);
  const sound = writes
    .filter(({ desired }) => !broken.has(desired.key))
    .map((write): Write => ({ ...write, isConfirmed: candidate.confirmPrune }));
  const submissions = runs.map((desired): Write => ({ op: "create", desired }));
  const tried = await dryRun(context, [...sound, ...submissions], candidate.revision);
  const passed = tried.filter(({ problems, repairFailure }) => !repairFailure && !problems.some(isError));
  const joint = await checkTogether(
    context.client,
    passed.flatMap(({ write }) => (write.isRepair ? [] : [write])),
  );
  const refusals = atTheirLevels([...tried.flatMap(({ problems }) => problems), ...joint], context.settings);
  const planned = tried.slice(0, sound.length).flatMap(({ write, repairFailure }) => (repairFailure ? [] : [write]));
  const heldBack = new Set([...broken, ...brokenObjects(context, candidate, refusals)]);
  return {
    ...verdictOn(context, { ...candidate, writes: planned }, [...found, ...sortProblems(refusals)], heldBack),
    failedRepairs: tried.flatMap(({ write: { desired }, repairFailure: message }) =>
      message ? [{ desired, message }] : [],
    ),
    outsiders: surroundings.outsiders,
  };
}

/** What passed the gate once is repaired whatever has become of the templates around it. */
export async function recheck(context: AppContext, candidate: Candidate): Promise<Verdict> {
  const { placed, loaded } = candidate;
  if (context.memory.checked === loaded) return verdictOn(context, candidate, [], new Set());
  const unknown = new Set(placed.manifests.flatMap(({ calls }) => calls.filter((key) => !placed.desired.has(key))));
  const problems = await applyRules(context, placed, {
    templates: new Map(),
    unknown,
    dependents: [],
    previous: new Map(),
  });
  if (!problems.some(isError)) context.memory.checked = loaded;
  return verdictOn(context, candidate, problems, brokenObjects(context, candidate, problems));
}

function verdictOn(
  context: AppContext,
  candidate: Candidate,
  problems: readonly CheckedProblem[],
  broken: ReadonlySet<ObjectKey>,
): Verdict {
  // Where nothing could be read there is no rest to sync, and the last good commit had better stay in charge.
  const holdsBack = context.settings.onInvalid === "hold-back" && candidate.placed.manifests.length > 0;
  const isRejected = !holdsBack && problems.some(isError);
  const heldBack = isRejected ? new Set<ObjectKey>() : broken;
  const writes = candidate.writes.filter(({ desired }) => !heldBack.has(desired.key));
  return { problems, isRejected, heldBack, writes, failedRepairs: [], outsiders: [] };
}

function brokenObjects(
  { members }: AppContext,
  { placed, writes }: Candidate,
  problems: readonly CheckedProblem[],
): ReadonlySet<ObjectKey> {
  const errors = problems.filter(isError);
  if (errors.length === 0) return new Set();
  const updated = new Set(writes.filter(({ live }) => live).map(({ desired }) => desired.key));
  const keys = errors.flatMap(({ manifest, callee }) => {
    const [caller, called] = [keyOf(manifest), keyOf(callee)];
    // A live caller that is held back goes on calling, so a changed template that it does not fit is held too.
    return members.objects.has(caller) && updated.has(called) ? [caller, called] : [caller];
  });
  return withDependents(new Set(keys), [...placed.desired.values(), ...placed.runs]);
}

function keyOf(manifest: Manifest | undefined): ObjectKey {
  return (manifest as Desired | undefined)?.key ?? "";
}

/** A misspelt kind is not served either, and the checker's report of it has the suggestion. */
function withoutEchoes(problems: readonly CheckedProblem[]): readonly CheckedProblem[] {
  const misspelt = problems.filter((problem) => problem.rule === "unknown-kind" && isError(problem));
  const manifests = new Set(misspelt.map(({ manifest }) => manifest));
  return problems.filter(({ rule, manifest }) => rule !== "kind-not-served" || !manifests.has(manifest));
}

function atTheirLevels(problems: readonly ManifestProblem[], settings: AppContext["settings"]): ManifestProblem[] {
  return problems.flatMap((problem) => {
    const severity = levelOf(problem.rule, settings, problem.severity);
    return severity === "off" ? [] : { ...problem, severity };
  });
}
