import type { Desired } from "../../app-index/desired.ts";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import { CodedError } from "../../lib/errors.ts";
import { type Fields, isFields, isSameData, valueAt, withValueAt } from "../../lib/fields.ts";
import { describeObject, type KubeObject, type ManagedFieldsEntry } from "../../model/object.ts";
import type { Write, WriteRequest } from "../../plan/changes.ts";
import { type AppId, describeApp, isMemberOf, isSameApp, ownerOf } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";

export interface DryRunResult {
  readonly request: WriteRequest;
  readonly predicted: KubeObject;
  readonly warnings: readonly string[];
}

/** No object has this version, and an apply that creates ignores it. */
const ONLY_IF_ABSENT = "1";

/** Sets a resourceVersion where the apply could overwrite a suspension, scaling or adoption since the read. */
export function applyRequest(app: AppId, { object }: Desired, body: KubeObject, live?: KubeObject): WriteRequest {
  const carriesLiveValues = ["spec", "data"].some(
    (part) => body[part] !== object[part] && !isSameData(body[part], object[part]),
  );
  const isGuarded = !live || live.kind === "CronWorkflow" || carriesLiveValues || !isMemberOf(app, live);
  const version = live?.metadata.resourceVersion ?? ONLY_IF_ABSENT;
  return { body: isGuarded ? withValueAt(body, ["metadata", "resourceVersion"], version) : body };
}

/** Returns a patch that turns the live object into `wanted`, and fails if the object has changed since. */
export function patchRequest(
  live: KubeObject,
  wanted: KubeObject,
  body: KubeObject,
  managedFields: readonly ManagedFieldsEntry[] | undefined = live.metadata.managedFields,
): WriteRequest {
  const patch = mergePatch(live, { ...wanted, metadata: { ...wanted.metadata, managedFields } });
  return { body, patch: withValueAt(patch, ["metadata", "resourceVersion"], live.metadata.resourceVersion) };
}

/** Reads the object from the API server. Throws if it has joined another app since the write was planned. */
export async function readLive(
  { app, client }: Pick<AppContext, "app" | "client">,
  { desired, live: planned }: Write,
): Promise<KubeObject | undefined> {
  const live = await client.get(targetOf(desired.object)).catch(ignoreUnknownKind);
  const owner = live && ownerOf(live);
  if (!owner || isSameApp(owner, app) || isSameApp(planned && ownerOf(planned), owner)) return live;
  throw new CodedError(
    "owned-elsewhere",
    `${describeObject(desired.object)} now belongs to app ${describeApp(owner)}.`,
  );
}

export function send(client: KubeClient, { body, patch }: WriteRequest, dryRun = false): Promise<KubeObject> {
  return patch ? client.patch(targetOf(body), patch, { dryRun }) : client.apply(body, { dryRun });
}

export async function predict(client: KubeClient, request: WriteRequest): Promise<DryRunResult> {
  const warnings: string[] = [];
  const collecting = client.withWarnings((text) => warnings.push(text));
  return { request, predicted: await send(collecting, request, true), warnings };
}

export const WRITE_CONCURRENCY = 16;

export function mergePatch(before: Fields, after: Fields): Fields {
  const changed = Object.keys({ ...before, ...after }).filter((key) => !isSameData(before[key], after[key]));
  const patchOf = (old: unknown, now: unknown): unknown =>
    isFields(old) && isFields(now) ? mergePatch(old, now) : (now ?? null);
  return Object.fromEntries(changed.map((key) => [key, patchOf(valueAt(before, key), valueAt(after, key))]));
}
