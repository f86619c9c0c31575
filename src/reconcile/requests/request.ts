import type { Desired } from "../../app-index/desired.ts";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import { type Fields, isFields, isSameData, withValueAt } from "../../lib/fields.ts";
import { describeObject, type KubeObject, type ManagedFieldsEntry } from "../../model/object.ts";
import type { Write, WriteRequest } from "../../plan/changes.ts";
import { type AppId, describeApp, isMemberOf, isSameApp, ownerOf } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";

/** A request, and the API server's answer to its dry run. */
export interface Prediction {
  readonly request: WriteRequest;
  readonly predicted: KubeObject;
  readonly warnings: readonly string[];
}

/** No object has this version, and an apply that creates ignores it. */
const ONLY_IF_ABSENT = "1";

/** A suspension, a scaling or a new owner since the object was read must not be overwritten, so those name its version. */
export function applyRequest(app: AppId, { object }: Desired, body: KubeObject, live?: KubeObject): WriteRequest {
  const carriesLiveValues = ["spec", "data"].some(
    (part) => body[part] !== object[part] && !isSameData(body[part], object[part]),
  );
  const isGuarded = !live || live.kind === "CronWorkflow" || carriesLiveValues || !isMemberOf(app, live);
  const version = live?.metadata.resourceVersion ?? ONLY_IF_ABSENT;
  return { body: isGuarded ? withValueAt(body, ["metadata", "resourceVersion"], version) : body };
}

/** Turns this very version of the live object into `wanted`. */
export function patchRequest(
  live: KubeObject,
  wanted: KubeObject,
  body: KubeObject,
  managedFields: readonly ManagedFieldsEntry[] | undefined = live.metadata.managedFields,
): WriteRequest {
  const patch = mergePatch(live, { ...wanted, metadata: { ...wanted.metadata, managedFields } });
  return { body, patch: withValueAt(patch, ["metadata", "resourceVersion"], live.metadata.resourceVersion) };
}

/** Reads the object afresh. Throws if it has joined another app since the write was planned. */
export async function readLive(
  { app, client }: Pick<AppContext, "app" | "client">,
  { desired, live: planned }: Write,
): Promise<KubeObject | undefined> {
  const live = await client.get(targetOf(desired.object)).catch(ignoreUnknownKind);
  const owner = live && ownerOf(live);
  if (!owner || isSameApp(owner, app) || isSameApp(planned && ownerOf(planned), owner)) return live;
  throw new Error(`${describeObject(desired.object)} now belongs to app ${describeApp(owner)}.`);
}

export function send(client: KubeClient, { body, patch }: WriteRequest, dryRun = false): Promise<KubeObject> {
  return patch ? client.patch(targetOf(body), patch, { dryRun }) : client.apply(body, { dryRun });
}

export async function predict(client: KubeClient, request: WriteRequest): Promise<Prediction> {
  const warnings: string[] = [];
  const predicted = await send(
    client.withWarnings((text) => warnings.push(text)),
    request,
    true,
  );
  return { request, predicted, warnings };
}

export const WRITE_CONCURRENCY = 16;

/** The JSON merge patch that turns one into the other. It names only what differs. */
export function mergePatch(before: Fields, after: Fields): Fields {
  const changed = Object.keys({ ...before, ...after }).filter((key) => !isSameData(before[key], after[key]));
  const patchOf = (old: unknown, now: unknown): unknown =>
    isFields(old) && isFields(now) ? mergePatch(old, now) : (now ?? null);
  const own = (fields: Fields, key: string): unknown => (Object.hasOwn(fields, key) ? fields[key] : undefined);
  return Object.fromEntries(changed.map((key) => [key, patchOf(own(before, key), own(after, key))]));
}
