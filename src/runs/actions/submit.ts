import { ARGO_API_VERSION, ARGO_GROUP } from "../../argo/kinds.ts";
import { templateReferences } from "../../argo/references.ts";
import { hasEnded } from "../../argo/run-result.ts";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { waitForObject } from "../../kube/wait.ts";
import { sleep } from "../../lib/async.ts";
import { CodedError, hasCode } from "../../lib/errors.ts";
import { type Fields, fieldsAt, isFields, valueAt, without } from "../../lib/fields.ts";
import { backoffMs, retry } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { HELD_ANNOTATION, lastChangeMs, noSuchRun, runTarget } from "../workflow.ts";

/** Argo's cache of a template may be stale for this long after a change. */
const STALE_CACHE_MS = 20_000;
/** Without the rights to hold a run, we can only give the cache this long to catch up. */
const CATCH_UP_MS = 2000;
const PICK_UP_MS = 5000;

/**
 * Creates the run, or returns the one that has its name. Argo reads a `workflowTemplateRef` from a cache, so a run of a
 * template that has just changed is held (suspended), and is created again until Argo stores the new version.
 * `createOwned` creates the objects that the run owns and needs before its first step.
 */
export function submit(
  cluster: KubeClient,
  workflow: KubeObject,
  signal: AbortSignal,
  createOwned?: (run: KubeObject) => Promise<void>,
): Promise<KubeObject> {
  const client = cluster.until(signal);
  const trySubmit = async (): Promise<KubeObject> => {
    const template = await templateOf(client, workflow);
    const ageMs = template ? client.now() - lastChangeMs(template) : Number.POSITIVE_INFINITY;
    const changed = ageMs < STALE_CACHE_MS ? template : undefined;
    const shouldHold = await holdOrWait(client, workflow, Boolean(changed ?? createOwned), ageMs, signal);
    const created = await create(client, shouldHold ? asHeld(workflow) : workflow);
    await createOwned?.(created).catch((error) => deleteAndThrow(cluster, created, error));
    if (!created.metadata.annotations?.[HELD_ANNOTATION]) return created;
    const isCurrent = !changed || (await storesCurrent(client, created, changed, STALE_CACHE_MS - ageMs, signal));
    // A held run is released or deleted even after an interruption, or it would wait forever.
    const cleanup = cluster.until(AbortSignal.timeout(30_000));
    if (isCurrent && !signal.aborted) return release(cleanup, created, workflow);
    await cleanup.delete(targetOf(created), { preconditions: { uid: created.metadata.uid } });
    throw new CodedError("stale-template", "Argo stored an earlier version of the run's template.");
  };
  return retry(trySubmit, {
    attempts: Number.POSITIVE_INFINITY,
    isRetryable: (error) => hasCode(error, "stale-template"),
    delayMs: (attempt) => backoffMs(attempt, 250, 4000),
    signal,
  });
}

/** Returns whether the run can be held. If not, waits a moment for a template that has just changed. */
async function holdOrWait(
  client: KubeClient,
  workflow: KubeObject,
  isWanted: boolean,
  ageMs: number,
  signal: AbortSignal,
): Promise<boolean> {
  if (isWanted && (await mayHold(client, workflow))) return true;
  // Timestamps have whole seconds, so the change may be a second more recent.
  if (ageMs < CATCH_UP_MS + 1000) await sleep(Math.min(CATCH_UP_MS, CATCH_UP_MS + 1000 - ageMs), signal);
  return false;
}

async function deleteAndThrow(cluster: KubeClient, run: KubeObject, error: unknown): Promise<never> {
  await cluster.until(AbortSignal.timeout(30_000)).delete(targetOf(run)).catch(ignoreStatus(403));
  throw error;
}

async function templateOf(client: KubeClient, workflow: KubeObject): Promise<KubeObject | undefined> {
  const reference = templateReferences(workflow).find(({ template }) => template === undefined);
  return reference && client.get({ ...reference.target, apiVersion: ARGO_API_VERSION }).catch(ignoreStatus(403));
}

async function mayHold(client: KubeClient, { metadata: { namespace } }: KubeObject): Promise<boolean> {
  const may = async (verb: string): Promise<boolean> => {
    const spec = { resourceAttributes: { group: ARGO_GROUP, resource: "workflows", namespace, verb } };
    const path = "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews";
    const review = await client.request({ method: "POST", path, body: { spec }, attempts: 5 }).catch(ignoreStatus(403));
    return valueAt(review, "status", "allowed") === true;
  };
  return (await Promise.all(["list", "watch", "patch", "delete"].map(may))).every(Boolean);
}

function asHeld(workflow: KubeObject): KubeObject {
  const annotations = { ...workflow.metadata.annotations, [HELD_ANNOTATION]: "true" };
  const spec = { ...fieldsAt(workflow, "spec"), suspend: true };
  return { ...workflow, metadata: { ...workflow.metadata, annotations }, spec };
}

function release(client: KubeClient, created: KubeObject, wanted: KubeObject): Promise<KubeObject> {
  const spec = { suspend: valueAt(wanted, "spec", "suspend") ?? null };
  return client.patch(targetOf(created), { metadata: { annotations: { [HELD_ANNOTATION]: null } }, spec });
}

async function create(client: KubeClient, workflow: KubeObject): Promise<KubeObject> {
  const created = await client.create(workflow, { attempts: 5 }).catch(ignoreStatus(409));
  return created ?? (await client.get(targetOf(workflow))) ?? client.create(workflow);
}

/**
 * Returns whether Argo stored the template's current version for the run. A controller that has not picked the run up
 * within `staleMs` counts as current, because its cache will have caught up by then.
 */
async function storesCurrent(
  client: KubeClient,
  created: KubeObject,
  template: KubeObject,
  staleMs: number,
  signal: AbortSignal,
): Promise<boolean> {
  const ref = { namespace: created.metadata.namespace ?? "", name: created.metadata.name };
  const storedIn = (workflow: KubeObject): unknown => valueAt(workflow, "status", "storedWorkflowTemplateSpec");
  const pickedUp = (workflow: KubeObject | undefined): KubeObject | false => {
    if (!workflow) throw noSuchRun(ref);
    return (hasEnded(workflow) || storedIn(workflow) !== undefined) && workflow;
  };
  const timeout = { ms: Math.max(PICK_UP_MS, Math.min(STALE_CACHE_MS, staleMs)), onExpiry: () => undefined };
  const seen = await waitForObject(client, runTarget(ref), pickedUp, { signal, timeout }).catch(() => undefined);
  if (!seen) return true;
  if (!storedIn(seen)) return !/ not found$/.test(String(valueAt(seen, "status", "message")));
  return isStoredFrom(fieldsAt(storedIn(seen)), fieldsAt(template, "spec"), fieldsAt(created, "spec"));
}

/** Go rewrites quantities, as `0.5` to `500m`, so they cannot be compared as text. */
const QUANTITIES = ["resources", "sizeLimit", "divisor"];

/** Whether the spec that Argo stored for a run came from this version of its template. */
export function isStoredFrom(stored: Fields, template: Fields, run: Fields): boolean {
  const kept = leavesOf(stored);
  const overridden = Object.keys(run).filter((field) => run[field] !== undefined);
  const wanted = leavesOf(without(template, ["arguments", "suspend", ...overridden]));
  // The controller's defaults may add fields and templates, but nothing inside the template's own.
  const templatePrefix = (leaf: string): string => /^\/templates\/[^/]+\//.exec(leaf)?.[0] ?? "";
  const ownTemplates = new Set([...wanted].map(templatePrefix).filter(Boolean));
  const isLeftOver = (leaf: string): boolean => ownTemplates.has(templatePrefix(leaf)) && !wanted.has(leaf);
  const given = [...leavesOf({ arguments: run.arguments })].map(parameterOf);
  const defaults = [...leavesOf({ arguments: template.arguments })].filter(
    (leaf) => !given.includes(parameterOf(leaf)),
  );
  return [...wanted, ...defaults].every((leaf) => kept.has(leaf)) && ![...kept].some(isLeftOver);
}

function parameterOf(leaf: string): string {
  return leaf.split("/", 4).join("/");
}

/** Returns `/path=value` for each value that Go's encoding keeps. List items go by name, as Argo merges them. */
function leavesOf(value: unknown, path = "", leaves = new Set<string>()): Set<string> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) leavesOf(item, `${path}/${item?.name ?? index}`, leaves);
  } else if (isFields(value)) {
    for (const [key, item] of Object.entries(value)) {
      if (!QUANTITIES.includes(key)) leavesOf(item, `${path}/${key}`, leaves);
    }
  } else if (value && !["0", "false"].includes(String(value))) leaves.add(`${path}=${value}`);
  return leaves;
}
