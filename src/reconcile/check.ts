import type { AppIndex } from "../app-index/app-index.ts";
import type { Desired } from "../app-index/desired.ts";
import { isUnserved } from "../app-index/indexer.ts";
import { type FieldTable, fieldTableOf } from "../argo/field-table.ts";
import { ARGO_API_VERSION, ARGO_KINDS, isTemplate } from "../argo/kinds.ts";
import { checkInSteps, needsClusterSchema } from "../check/check.ts";
import type { ClusterFacts } from "../check/core/lookup.ts";
import type { CheckedProblem } from "../check/problems.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { textAt } from "../lib/fields.ts";
import type { Loaded, ManifestProblem } from "../model/manifest.ts";
import type { ObjectKey } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import { lintForSync, mattersToLint } from "../plan/lint.ts";
import { objectsToHoldBack } from "../plan/order.ts";
import { problemAt } from "../plan/rules.ts";
import { HISTORY_ARCHIVES, historyName, recordName } from "../state/ownership.ts";
import { type AppContext, logSkip } from "./context/context.ts";
import { type Checked, type Diff, NO_PRUNE, type Plan } from "./context/sync-plan.ts";
import { readExternalReferences } from "./external-references.ts";

/** Runs millrace's rules on the commit, together with the templates in the cluster that it calls or is called by. */
export async function check(context: AppContext, changes: Diff): Promise<Checked> {
  if (changes.isDriftCheck) return checkFilesOnly(context, changes);
  const { target, index, writes, leaving, conflicts } = changes;
  const changed = [...writes.map(({ desired }) => desired.object), ...leaving];
  const external = await readExternalReferences(context, index, changed.filter(isTemplate));
  const commit = { manifests: index.manifests, problems: [...fileProblems(context, index), ...conflicts] };
  const problems = withoutDuplicateKindErrors(await applyRules(context, commit, external));
  if (!problems.some(isError)) context.checks.passed = target.loaded;
  return { ...changes, problems, heldBack: findBroken(context, changes, problems), externalObjects: external.objects };
}

/** Decides what the errors stop: the whole commit, or only the broken objects and their dependents. */
export async function acceptOrReject(context: AppContext, changes: Diff, tried: Checked): Promise<Plan> {
  // A new commit with the live content is checked only to refresh its warnings. The cluster's state cannot reject it.
  const isExempt = tried.isAlreadySynced && !tried.isDriftCheck && tried.problems.some(isError);
  const checked = isExempt ? await checkFilesOnly(context, changes) : tried;
  const hasErrors = checked.problems.some(isError);
  // If no file could be read, there is nothing left to sync, and the last good commit should stay in place.
  const mayHoldBack = context.settings.onInvalid === "hold-back" && checked.index.manifests.length > 0;
  const heldBack = hasErrors && !mayHoldBack ? new Set<ObjectKey>() : checked.heldBack;
  const writes = checked.writes.filter(({ desired }) => !heldBack.has(desired.key));
  const isRejected = hasErrors && (!mayHoldBack || checked.target.rejectsOnAnyError === true);
  for (const { desired } of checked.writes.filter(({ desired }) => heldBack.has(desired.key))) {
    logSkip(context, "apply", "it is broken, or depends on a broken object", desired.object);
  }
  return { ...checked, heldBack, writes, isRejected, prune: NO_PRUNE };
}

/** Returns the objects that have errors, and all that depend on them. */
export function findBroken(
  { members }: AppContext,
  { index, writes }: Diff,
  problems: readonly CheckedProblem[],
): ReadonlySet<ObjectKey> {
  const errors = problems.filter(isError);
  if (errors.length === 0) return new Set();
  const updated = new Set(writes.filter(({ live }) => live).map(({ desired }) => desired.key));
  const keys = errors.flatMap(({ manifest, callee }) => {
    const [caller = "", called = ""] = [manifest, callee].map((each) => (each as Desired | undefined)?.key);
    // The live version of a held-back caller keeps running, so a changed template that breaks it is held back too.
    return members.objects.has(caller) && updated.has(called) ? [caller, called] : [caller];
  });
  return objectsToHoldBack(new Set(keys), [...index.desired.values(), ...index.runs]);
}

/** Ignores the cluster's templates, so that a change to one of them cannot stop the repair of a commit that has synced. */
async function checkFilesOnly(context: AppContext, changes: Diff): Promise<Checked> {
  const { index, target } = changes;
  if (context.checks.passed === target.loaded)
    return { ...changes, problems: [], heldBack: new Set(), externalObjects: [] };
  const unknown = new Set(
    index.callersOfExternal.flatMap(({ calls }) => calls.filter((key) => !index.desired.has(key))),
  );
  const nothing = { templates: new Map(), unknown, dependents: [], previous: new Map() };
  const problems = await applyRules(
    context,
    { manifests: index.manifests, problems: fileProblems(context, index) },
    nothing,
  );
  if (!problems.some(isError)) context.checks.passed = target.loaded;
  return { ...changes, problems, heldBack: findBroken(context, changes, problems), externalObjects: [] };
}

/** Returns the problems of reading the files, and those of their kinds, names and annotations. */
function fileProblems({ app }: AppContext, index: AppIndex): readonly ManifestProblem[] {
  const unserved = index.memoizedFilter(isUnserved).map((item) => {
    const { apiVersion, kind } = item.object;
    const message = `The cluster has no kind ${kind} in ${apiVersion}. Check the spelling, or install or commit its CRD.`;
    return problemAt(item, "kind-not-served", message, ["kind"]);
  });
  const reserved = [
    recordName(app),
    historyName(app),
    ...HISTORY_ARCHIVES.map((each) => historyName(app, each)),
  ].flatMap((name) => {
    const named = index.desired.get(`/ConfigMap/${app.namespace}/${name}`);
    const what = name === recordName(app) ? "record" : "history of runs";
    return named
      ? problemAt(named, "reserved-name", `This ConfigMap has the name of the app's ${what}. Rename it.`)
      : [];
  });
  return [...index.problems, ...unserved, ...reserved, ...lintForSync(index.memoizedFilter(mattersToLint))];
}

/** A misspelt kind is also a kind that the cluster does not serve. The first error is kept, as it suggests a spelling. */
function withoutDuplicateKindErrors(problems: readonly CheckedProblem[]): readonly CheckedProblem[] {
  const misspelt = problems.filter((problem) => problem.rule === "unknown-kind" && isError(problem));
  const manifests = new Set(misspelt.map(({ manifest }) => manifest));
  return problems.filter(({ rule, manifest }) => rule !== "kind-not-served" || !manifests.has(manifest));
}

/** Runs the checker. The cluster's own schemas are megabytes, so they are fetched only when they could matter. */
async function applyRules(
  context: AppContext,
  loaded: Loaded,
  facts: Omit<ClusterFacts, "schemas">,
): Promise<readonly CheckedProblem[]> {
  const { checks } = context;
  const known = checks.schemas;
  const problems = await runChecker(context, loaded, { ...facts, schemas: known?.tables ?? new Map() });
  if (!needsClusterSchema(problems)) return problems;
  checks.schemas = await readSchemas(context);
  return checks.schemas && checks.schemas !== known
    ? runChecker(context, loaded, { ...facts, schemas: checks.schemas.tables })
    : problems;
}

async function runChecker(
  { settings: { policy, rules }, checks }: AppContext,
  loaded: Loaded,
  cluster: ClusterFacts,
): Promise<readonly CheckedProblem[]> {
  const steps = checkInSteps(loaded, { policy, rules, cluster, cache: checks });
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    const turn = yieldIfBusy();
    if (turn) await turn;
  }
}

/** Reads the schemas from the OpenAPI document, which every user may read. Its URL holds a hash of its content. */
async function readSchemas({ client, checks }: AppContext): Promise<AppContext["checks"]["schemas"]> {
  const index = await client.request({ path: "/openapi/v3" }).catch(ignoreStatus(403, 404));
  const version = textAt(index, "paths", `apis/${ARGO_API_VERSION}`, "serverRelativeURL");
  if (!version || version === checks.schemas?.version) return checks.schemas;
  const document = await client.request({ path: `/openapi/v3/apis/${ARGO_API_VERSION}`, timeoutMs: 60_000 });
  const tables = ARGO_KINDS.flatMap((kind): [string, FieldTable][] => {
    const table = fieldTableOf(document, kind);
    return table ? [[kind, table]] : [];
  });
  return { version, tables: new Map(tables) };
}
