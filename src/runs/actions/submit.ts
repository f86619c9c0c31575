import { ARGO_API_VERSION, ARGO_GROUP } from "../../argo/kinds.ts";
import { templateReferences } from "../../argo/references.ts";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { childController, sleep } from "../../lib/async.ts";
import { type Fields, fieldsAt, isFields, valueAt } from "../../lib/fields.ts";
import { backoffMs } from "../../lib/retry.ts";
import type { KubeObject } from "../../model/object.ts";
import { awaitWorkflow } from "../await-run.ts";
import type { Values } from "../values.ts";
import { HELD_ANNOTATION, hasEnded, lastChangeMs } from "../workflow.ts";
import type { Source } from "./source.ts";

/** How long after a change Argo's cache of a template is in doubt. */
const FRESH_MS = 20_000;
/** All that can be done without the right to hold a run is to give the cache this long. */
const SETTLE_MS = 2000;
const PICK_UP_MS = 5000;

/**
 * Creates the run, or returns the one that has its name. Argo reads a `workflowTemplateRef` from a cache, so a run
 * of a template that has just changed starts suspended, and is made again until Argo has stored the new version.
 * `prepare` makes what the run owns and needs before its first step.
 */
export async function submit(
  cluster: KubeClient,
  workflow: KubeObject,
  signal: AbortSignal,
  prepare?: (run: KubeObject) => Promise<void>,
): Promise<KubeObject> {
  const client = cluster.until(signal);
  for (let attempt = 1; ; attempt++) {
    const template = await templateOf(client, workflow);
    const ageMs = template ? client.now() - lastChangeMs(template) : Number.POSITIVE_INFINITY;
    const fresh = ageMs < FRESH_MS ? template : undefined;
    const holds = await holdOrSettle(client, workflow, Boolean(fresh ?? prepare), ageMs, signal);
    const created = await create(client, holds ? held(workflow) : workflow);
    await prepare?.(created).catch((error) => withdraw(cluster, created, error));
    if (!created.metadata.annotations?.[HELD_ANNOTATION]) return created;
    const isCurrent = !fresh || (await storesCurrent(client, created, fresh, FRESH_MS - ageMs, signal));
    // A held run is settled even after an interruption, or it would wait for ever.
    const settling = cluster.until(AbortSignal.timeout(30_000));
    if (isCurrent && !signal.aborted) return release(settling, created, workflow);
    await settling.delete(targetOf(created), { preconditions: { uid: created.metadata.uid } });
    await sleep(backoffMs(attempt, 250, 4000), signal);
  }
}

/** Whether the run will be held. If not, a template that has only just changed is given a moment. */
async function holdOrSettle(
  client: KubeClient,
  workflow: KubeObject,
  isWanted: boolean,
  ageMs: number,
  signal: AbortSignal,
): Promise<boolean> {
  if (isWanted && (await mayHold(client, workflow))) return true;
  // The change is dated to a whole second, and so may be a second younger.
  if (ageMs < SETTLE_MS + 1000) await sleep(Math.min(SETTLE_MS, SETTLE_MS + 1000 - ageMs), signal);
  return false;
}

async function withdraw(cluster: KubeClient, run: KubeObject, cause: unknown): Promise<never> {
  await cluster.until(AbortSignal.timeout(30_000)).delete(targetOf(run)).catch(ignoreStatus(403));
  throw cause;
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

function held(workflow: KubeObject): KubeObject {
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

/** A controller that has not come to the run within `doubtMs` will read the template when it is no longer fresh. */
async function storesCurrent(
  client: KubeClient,
  created: KubeObject,
  template: KubeObject,
  doubtMs: number,
  signal: AbortSignal,
): Promise<boolean> {
  const storedIn = (workflow: KubeObject): unknown => valueAt(workflow, "status", "storedWorkflowTemplateSpec");
  const isPickedUp = (workflow: KubeObject): boolean => hasEnded(workflow) || storedIn(workflow) !== undefined;
  const waiting = childController(
    signal,
    AbortSignal.timeout(Math.ceil(Math.max(PICK_UP_MS, Math.min(FRESH_MS, doubtMs)))),
  );
  const { namespace = "", name } = created.metadata;
  const seen = await awaitWorkflow(client, { namespace, name }, isPickedUp, waiting.signal).catch(() => undefined);
  waiting.abort();
  if (!seen) return true;
  if (!storedIn(seen)) return !/ not found$/.test(String(valueAt(seen, "status", "message")));
  return isStoredFrom(fieldsAt(storedIn(seen)), fieldsAt(template, "spec"), fieldsAt(created, "spec"));
}

/** Go rewrites quantities, as `0.5` to `500m`, so they cannot be compared as text. */
const QUANTITIES = ["resources", "sizeLimit", "divisor"];

/** Whether the spec that Argo stored for a run came from this version of its template. */
export function isStoredFrom(stored: Fields, template: Fields, run: Fields): boolean {
  const kept = leavesOf(stored);
  const { arguments: _, suspend: __, ...rest } = template;
  const inherited = Object.entries(rest).filter(([field]) => run[field] === undefined);
  const wanted = leavesOf(Object.fromEntries(inherited));
  // The controller's defaults may add fields and templates, but nothing inside the template's own.
  const ownTemplates = new Set([...wanted].map((leaf) => /^\/templates\/[^/]+\//.exec(leaf)?.[0]));
  const isLeftOver = (leaf: string): boolean => {
    const prefix = /^\/templates\/[^/]+\//.exec(leaf)?.[0];
    return prefix !== undefined && ownTemplates.has(prefix) && !wanted.has(leaf);
  };
  const given = [...leavesOf({ arguments: run.arguments })].map(parameterOf);
  const defaults = [...leavesOf({ arguments: template.arguments })].filter(
    (leaf) => !given.includes(parameterOf(leaf)),
  );
  return [...wanted, ...defaults].every((leaf) => kept.has(leaf)) && ![...kept].some(isLeftOver);
}

function parameterOf(leaf: string): string {
  return leaf.split("/", 4).join("/");
}

/** `/path=value` for every value that survives Go's encoding. Argo merges lists by name, so names stand for places. */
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

export interface Launch {
  readonly source: Source;
  readonly values: Values;
  readonly entrypoint?: string;
  readonly user: string;
}

export interface Relaunch {
  readonly user: string;
  readonly fromFailed?: boolean;
}
