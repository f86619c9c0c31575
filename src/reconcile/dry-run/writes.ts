import pLimit from "p-limit";
import { ApiError, hasStatus, ignoreStatus, isTransient } from "../../kube/errors.ts";
import { withValueAt } from "../../lib/fields.ts";
import { retry } from "../../lib/retry.ts";
import { CRD, isKind } from "../../model/kinds.ts";
import type { ManifestProblem } from "../../model/manifest.ts";
import { describeObject, type KubeObject } from "../../model/object.ts";
import type { Write } from "../../plan/changes.ts";
import { removedContent } from "../../plan/field-names.ts";
import { problemAt } from "../../plan/rules.ts";
import { scopesDefinedBy, scopesOf } from "../../plan/scopes.ts";
import { sizeProblems } from "../../plan/size.ts";
import { hasOwnId } from "../../state/ownership.ts";
import { type AppContext, logSkip } from "../context/context.ts";
import { runName } from "../execute/submit.ts";
import { checkAsNew, checkRecreation, checkReplacement, requireReplaceable } from "../guards/replace.ts";
import { bodyFor } from "../requests/body.ts";
import { chooseRequest, estimateUpdate } from "../requests/choose-request.ts";
import { applyRequest, readLive, send, WRITE_CONCURRENCY } from "../requests/request.ts";
import {
  describeWriteError,
  isInvalid,
  isMissingNamespace,
  isPolicyDenial,
  rejectedFields,
  warningProblem,
} from "../requests/write-errors.ts";
import { mayPassLater } from "./deferred-checks.ts";

/** A write with its request, and what its dry run found. */
interface Result {
  readonly write: Write;
  readonly problems: readonly ManifestProblem[];
  /** Says why the API server does not let millrace restore an object that git did not change. */
  readonly repairFailure?: string;
}

/** What a dry run needs to know about the other writes of the commit. */
interface Commit {
  readonly revision: string;
  readonly objects: readonly KubeObject[];
  /** The Namespaces and CRDs that it writes. */
  readonly scopes: ReadonlySet<string>;
  readonly crds: Map<string, Write>;
  readonly missingNamespaces: Set<string | undefined>;
}

const ATTEMPTS = 5;

/** Sends each write as a dry run. If the cluster cannot answer, the sync fails, but the commit is not rejected. */
export async function dryRunWrites(
  context: AppContext,
  writes: readonly Write[],
  revision: string,
): Promise<readonly Result[]> {
  const objects = writes.map(({ desired }) => desired.object);
  const scopes = new Set(objects.flatMap(scopesDefinedBy));
  const commit: Commit = { revision, objects, scopes, crds: new Map(), missingNamespaces: new Set() };
  const limit = pLimit(WRITE_CONCURRENCY);
  const enqueue = (write: Write): Promise<Result> =>
    limit(() =>
      dryRunWrite(context, write, commit)
        .catch((error) => handleError(context, write, commit, error))
        .catch((error) => {
          limit.clearQueue();
          throw error;
        }),
    );
  // CRDs go first, because their results show whether the API server can validate their resources yet.
  const crds = writes.filter(({ desired }) => isKind(desired.object, CRD));
  const results = new Map(await Promise.all(crds.map(async (write) => [write, await enqueue(write)] as const)));
  for (const { write } of results.values()) commit.crds.set(scopesDefinedBy(write.desired.object)[0] ?? "", write);
  return Promise.all(writes.map((write) => results.get(write) ?? enqueue(write)));
}

async function handleError(context: AppContext, write: Write, commit: Commit, error: unknown): Promise<Result> {
  const { desired, isRepair } = write;
  context.signal.throwIfAborted();
  if (await mayPassLater(context.client, error, desired.object, commit.objects)) return defer(context, write);
  const cause = describeWriteError(error, desired.object);
  const isClusterFailing = hasStatus(error, 401) || (isTransient(error) && !(isRepair && isPolicyDenial(error)));
  if (isClusterFailing) throw error;
  if (isRepair) return { write, problems: [], repairFailure: cause };
  const subject = error instanceof ApiError ? "The API server refuses" : "millrace cannot write";
  const message = `${subject} ${describeObject(desired.object)}: ${cause}`;
  return { write, problems: [problemAt(desired, "dry-run", message, rejectedFields(error)[0])] };
}

async function dryRunWrite(context: AppContext, write: Write, commit: Commit): Promise<Result> {
  const { desired, live } = write;
  const { namespace } = desired.object.metadata;
  const mayReplace = live !== undefined && desired.strategy.update?.endsWith("replace") === true;
  if (!context.settings.dryRun && !mayReplace) return estimate(context, write);
  const found = await checkAgainstNewCrd(write, commit);
  if (found) return defer(context, write, found);
  if (commit.missingNamespaces.has(namespace)) return dryRunInDefault(context, write);
  try {
    return await (desired.strategy.run ? dryRunWorkflow(context, write) : dryRunMember(context, write, commit));
  } catch (error) {
    const isCreated = namespace === context.app.namespace || commit.scopes.has(`namespace ${namespace}`);
    if (!isMissingNamespace(error) || !isCreated) throw error;
    commit.missingNamespaces.add(namespace);
    return dryRunInDefault(context, write);
  }
}

/** Validates against the commit's CRD. Returns undefined if the cluster has that schema already. */
async function checkAgainstNewCrd(write: Write, { crds, objects }: Commit): Promise<ManifestProblem[] | undefined> {
  const { desired, live, marksOnly } = write;
  const crd = crds.get(scopesOf(desired.object)[0] ?? "");
  if (!crd) return undefined;
  // Few commits need this, and its library takes a while to load.
  const { changedSchema, schemaProblems } = await import("../../plan/crd-schema.ts");
  const schema = changedSchema(crd.live, crd.predicted ?? crd.desired.object, desired.object.apiVersion);
  return schema && (marksOnly ? [] : schemaProblems(desired, live, schema, objects));
}

async function dryRunWorkflow(context: AppContext, write: Write): Promise<Result> {
  await checkAsNew(context.client, asRun(write));
  return estimate(context, write);
}

async function dryRunMember(context: AppContext, write: Write, commit: Commit): Promise<Result> {
  const attempt = async (number: number): Promise<Result> => {
    // The watch may have stalled, and it does not keep millrace's own managed fields.
    const isKnown = number === 1 && !(write.live && hasOwnId(write.live));
    const live = isKnown ? write.live : await readLive(context, write);
    return dryRunOn(context, { ...write, op: operationOn(live, write.op), live }, commit);
  };
  const isConflict = (error: unknown): boolean => hasStatus(error, 409);
  const result = await retry(attempt, { attempts: ATTEMPTS, isRetryable: isConflict }).catch(ignoreStatus(409));
  if (!result) logSkip(context, "dry run", "the object changed during each attempt", write.desired.object);
  return result ?? estimate(context, write);
}

function operationOn(live: KubeObject | undefined, planned: Write["op"]): Write["op"] {
  if (!live || live.metadata.deletionTimestamp) return "create";
  return planned === "create" ? "update" : planned;
}

async function dryRunOn(context: AppContext, write: Write, { revision }: Commit): Promise<Result> {
  const { client, settings } = context;
  const { desired, live, op } = write;
  const bodyOfNew = (): Promise<KubeObject> => bodyFor(context, desired, undefined, revision);
  const resultOf = (changes: Partial<Write>, predicted: KubeObject, warnings: readonly string[] = []): Result => ({
    write: { ...write, ...changes, predicted: settings.predict || isKind(predicted, CRD) ? predicted : undefined },
    problems: [...sizeProblems(desired, predicted, live), ...warnings.map((text) => warningProblem(desired, text))],
  });
  if (live && op === "create") return resultOf({}, await checkRecreation(client, await bodyOfNew()));
  try {
    if (!live || op !== "replace") {
      const { request, predicted, warnings } = await chooseRequest(context, desired, live, revision);
      const isUnexplained = live && (request.patch || write.isRepair || !hasOwnId(live));
      return resultOf({ request, removes: isUnexplained ? removedContent(live, predicted) : [] }, predicted, warnings);
    }
  } catch (error) {
    if (!live) throw error;
    requireReplaceable(error, desired);
  }
  return resultOf({ op: "replace" }, await checkReplacement(client, { ...write, live }, await bodyOfNew()));
}

/** The object's namespace does not exist yet, but an invalid object is invalid in `default` too. */
async function dryRunInDefault({ app, client }: AppContext, write: Write): Promise<Result> {
  const { desired } = write;
  const elsewhere = withValueAt(
    desired.strategy.run ? asRun(write) : desired.object,
    ["metadata", "namespace"],
    "default",
  );
  const predicted = await send(client, applyRequest(app, desired, elsewhere), true).catch((error) => {
    if (isInvalid(error)) throw error;
  });
  return { write, problems: sizeProblems(desired, predicted ?? desired.object, undefined) };
}

function defer(context: AppContext, write: Write, found: readonly ManifestProblem[] = []): Promise<Result> {
  logSkip(context, "dry run", "it depends on another write of the same commit", write.desired.object);
  return estimate(context, { ...write, isDryRunDeferred: true }, found);
}

/** Without a dry run, the plan shows an estimate. */
async function estimate(context: AppContext, write: Write, found: readonly ManifestProblem[] = []): Promise<Result> {
  const { desired, op } = write;
  const problems = [...found, ...sizeProblems(desired, desired.object, write.live)];
  const isShown = op === "update" && write.live && (context.settings.predict || !hasOwnId(write.live));
  const live = isShown && ((await readLive(context, write)) ?? write.live);
  if (!live) return { write, problems };
  const predicted = await estimateUpdate(context, desired, live);
  return {
    write: { ...write, live, predicted, removes: hasOwnId(live) ? [] : removedContent(live, predicted) },
    problems,
  };
}

function asRun({ desired }: Write): KubeObject {
  return withValueAt(desired.object, ["metadata", "name"], runName(desired, ""));
}
