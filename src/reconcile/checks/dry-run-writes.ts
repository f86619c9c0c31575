import pLimit from "p-limit";
import { ApiError, hasStatus, isTransient } from "../../kube/errors.ts";
import { withValueAt } from "../../lib/fields.ts";
import { CRD, isKind } from "../../model/kinds.ts";
import type { ManifestProblem } from "../../model/manifest.ts";
import { describeObject, type KubeObject } from "../../model/object.ts";
import type { Write } from "../../plan/changes.ts";
import { removedContent } from "../../plan/field-names.ts";
import { problemAt } from "../../plan/rules.ts";
import { scopesDefinedBy, scopesOf } from "../../plan/scopes.ts";
import { sizeProblems } from "../../plan/size.ts";
import { hasOwnId } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";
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
export interface Tried {
  readonly write: Write;
  readonly problems: readonly ManifestProblem[];
  /** Why the API server will not let millrace put back an object that git did not change. */
  readonly repairFailure?: string;
}

/** What the other writes of the commit mean for a dry run. */
interface Commit {
  readonly revision: string;
  readonly objects: readonly KubeObject[];
  /** The Namespaces and CRDs that it writes. */
  readonly containers: ReadonlySet<string>;
  readonly crds: Map<string, Write>;
  readonly missingNamespaces: Set<string | undefined>;
}

const ATTEMPTS = 5;

/** Asks the API server about each write. A cluster that cannot answer fails the sync rather than the commit. */
export async function dryRunWrites(
  context: AppContext,
  writes: readonly Write[],
  revision: string,
): Promise<readonly Tried[]> {
  const objects = writes.map(({ desired }) => desired.object);
  const containers = new Set(objects.flatMap(scopesDefinedBy));
  const commit: Commit = { revision, objects, containers, crds: new Map(), missingNamespaces: new Set() };
  const limit = pLimit(WRITE_CONCURRENCY);
  const tryInTurn = (write: Write): Promise<Tried> =>
    limit(() =>
      tryWrite(context, write, commit)
        .catch((error) => judgeRefusal(context, write, commit, error))
        .catch((error) => {
          limit.clearQueue();
          throw error;
        }),
    );
  // CRDs go first, since their answers tell whether their resources can be tried.
  const crds = writes.filter(({ desired }) => isKind(desired.object, CRD));
  const tried = new Map(await Promise.all(crds.map(async (write) => [write, await tryInTurn(write)] as const)));
  for (const { write } of tried.values()) commit.crds.set(scopesDefinedBy(write.desired.object)[0] ?? "", write);
  return Promise.all(writes.map((write) => tried.get(write) ?? tryInTurn(write)));
}

async function judgeRefusal(context: AppContext, write: Write, commit: Commit, error: unknown): Promise<Tried> {
  const { desired, isRepair } = write;
  context.signal.throwIfAborted();
  if (await mayPassLater(context.client, error, desired.object, commit.objects)) return putOff(context, write);
  const cause = describeWriteError(error, desired.object);
  const isClusterFailing = hasStatus(error, 401) || (isTransient(error) && !(isRepair && isPolicyDenial(error)));
  if (isClusterFailing) throw error;
  if (isRepair) return { write, problems: [], repairFailure: cause };
  const refuser = error instanceof ApiError ? "The API server refuses" : "millrace cannot write";
  const message = `${refuser} ${describeObject(desired.object)}: ${cause}`;
  return { write, problems: [problemAt(desired, "dry-run", message, rejectedFields(error)[0])] };
}

async function tryWrite(context: AppContext, write: Write, commit: Commit): Promise<Tried> {
  const { desired, live } = write;
  const { namespace } = desired.object.metadata;
  const mayReplace = live !== undefined && desired.strategy.update?.endsWith("replace") === true;
  if (!context.settings.dryRun && !mayReplace) return untried(context, write);
  const faults = await judgeByComingSchema(write, commit);
  if (faults) return putOff(context, write, faults);
  if (commit.missingNamespaces.has(namespace)) return tryElsewhere(context, write);
  try {
    return await (desired.strategy.run ? tryRun(context, write) : tryMember(context, write, commit));
  } catch (error) {
    const isCreated = namespace === context.app.namespace || commit.containers.has(`namespace ${namespace}`);
    if (!isMissingNamespace(error) || !isCreated) throw error;
    commit.missingNamespaces.add(namespace);
    return tryElsewhere(context, write);
  }
}

/** Undefined if the cluster has the schema already that the commit gives the object's kind, and so can judge it. */
async function judgeByComingSchema(write: Write, { crds, objects }: Commit): Promise<ManifestProblem[] | undefined> {
  const { desired, live, marksOnly } = write;
  const crd = crds.get(scopesOf(desired.object)[0] ?? "");
  if (!crd) return undefined;
  // Few commits need this, and its library takes a while to load.
  const { changedSchema, schemaProblems } = await import("../../plan/crd-schema.ts");
  const schema = changedSchema(crd.live, crd.predicted ?? crd.desired.object, desired.object.apiVersion);
  return schema && (marksOnly ? [] : schemaProblems(desired, live, schema, objects));
}

async function tryRun(context: AppContext, write: Write): Promise<Tried> {
  await checkAsNew(context.client, asRun(write));
  return untried(context, write);
}

/** An object that changes at every attempt is left to the real write. */
async function tryMember(context: AppContext, write: Write, commit: Commit): Promise<Tried> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    // The watch may have stalled, and it does not keep millrace's own field list.
    const isKnown = attempt === 1 && !(write.live && hasOwnId(write.live));
    const live = isKnown ? write.live : await readLive(context, write);
    try {
      return await tryOver(context, { ...write, op: opOver(live, write.op), live }, commit);
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
    }
  }
  return untried(context, write);
}

function opOver(live: KubeObject | undefined, planned: Write["op"]): Write["op"] {
  if (!live || live.metadata.deletionTimestamp) return "create";
  return planned === "create" ? "update" : planned;
}

async function tryOver(context: AppContext, write: Write, { revision }: Commit): Promise<Tried> {
  const { client, settings } = context;
  const { desired, live, op } = write;
  const bodyOfNew = (): Promise<KubeObject> => bodyFor(context, desired, undefined, revision);
  const answered = (changes: Partial<Write>, predicted: KubeObject, warnings: readonly string[] = []): Tried => ({
    write: { ...write, ...changes, predicted: settings.predict || isKind(predicted, CRD) ? predicted : undefined },
    problems: [...sizeProblems(desired, predicted, live), ...warnings.map((text) => warningProblem(desired, text))],
  });
  if (live && op === "create") return answered({}, await checkRecreation(client, await bodyOfNew()));
  try {
    if (!live || op !== "replace") {
      const { request, predicted, warnings } = await chooseRequest(context, desired, live, revision);
      const isUnexplained = live && (request.patch || write.isRepair || !hasOwnId(live));
      return answered({ request, removes: isUnexplained ? removedContent(live, predicted) : [] }, predicted, warnings);
    }
  } catch (error) {
    if (!live) throw error;
    requireReplaceable(error, desired);
  }
  return answered({ op: "replace" }, await checkReplacement(client, { ...write, live }, await bodyOfNew()));
}

/** Its namespace does not exist yet. An object that is invalid is so in any namespace. */
async function tryElsewhere({ app, client }: AppContext, write: Write): Promise<Tried> {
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

function putOff(context: AppContext, write: Write, faults: readonly ManifestProblem[] = []): Promise<Tried> {
  return untried(context, { ...write, isDryRunDeferred: true }, faults);
}

/** The server has given no answer, so the plan shows an estimate. */
async function untried(context: AppContext, write: Write, faults: readonly ManifestProblem[] = []): Promise<Tried> {
  const { desired, op } = write;
  const problems = [...faults, ...sizeProblems(desired, desired.object, write.live)];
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
