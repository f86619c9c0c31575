import { deletedError } from "../../runs/deleted/deleted-run.ts";
import { noSuchRun } from "../../runs/workflow.ts";
import { describeApp, isSameApp } from "../../state/ownership.ts";
import type { AppVerb, RunVerb } from "../auth/rights.ts";
import { HttpError } from "../http/http-error.ts";
import type { FoundRun } from "../view/cluster-view.ts";
import type { ServedApp } from "../view/served-app.ts";
import type { Call } from "./endpoint.ts";

// These find what a path names. A caller without the right cannot tell whether it exists.

const VERB_PHRASES: Partial<Record<AppVerb | RunVerb, string>> = {
  get: "see",
  logs: "read the logs of",
  pause: "pause or resume",
  rollback: "roll back",
  launch: "relaunch",
  approve: "approve or deny",
};

export async function authorizeApp({ rights, view, ref }: Call, verb: AppVerb): Promise<ServedApp> {
  if (!(await rights.onApp(verb, ref))) throw rights.forbidden(`${VERB_PHRASES[verb] ?? verb} app ${describeApp(ref)}`);
  const app = view.apps.find(({ id }) => isSameApp(id, ref));
  if (!app) throw new HttpError(404, `This service has no app ${describeApp(ref)}.`);
  return app;
}

/** Finds a run that Argo still has. */
export async function authorizeRun(call: Call, verb: RunVerb): Promise<Required<FoundRun>> {
  const { workflow, ...found } = await authorizeAnyRun(call, verb);
  if (!workflow) throw deletedError(call.ref);
  return { ...found, workflow };
}

export async function authorizeAnyRun(call: Call, verb: RunVerb, uid?: string): Promise<FoundRun> {
  const { rights, view, ref, signal } = call;
  const found = await view.findRun(ref, signal, uid);
  if (typeof found === "object") {
    if (await rights.onRun(verb, found.run)) return found;
  } else if (await rights.maySeeMissingRuns(ref.namespace)) {
    throw found === "absent" ? noSuchRun(ref) : unreadable("runs", ref.namespace);
  }
  throw runForbidden(call, verb);
}

export function unreadable(what: string, namespace: string): HttpError {
  return new HttpError(502, `The service cannot read all ${what} of namespace ${namespace}. Check its own rights.`);
}

export function runForbidden({ rights, ref }: Call, verb: RunVerb): HttpError {
  return rights.forbidden(`${VERB_PHRASES[verb] ?? verb} run ${ref.namespace}/${ref.name}`);
}

/** Returns the app that the query names, or all apps if it names none. */
export function appsNamed({ view }: Call, name: string | undefined): readonly ServedApp[] {
  return view.apps.filter(({ id }) => name === undefined || id.name === name);
}

const BATCH_SIZE = 64;

export async function allowedOf<Item>(items: readonly Item[], may: (item: Item) => Promise<boolean>): Promise<Item[]> {
  return (await firstAllowed(items, may)).items;
}

/** Returns up to `limit` allowed items, and stops checking once it has found more. */
export async function firstAllowed<Item>(
  candidates: Iterable<Item>,
  may: (item: Item) => Promise<boolean>,
  limit = Number.POSITIVE_INFINITY,
): Promise<{ readonly items: Item[]; readonly more: boolean }> {
  const items: Item[] = [];
  for (const batch of batchesOf(candidates)) {
    const results = await Promise.all(batch.map((item) => may(item)));
    items.push(...batch.filter((_, index) => results[index]));
    if (items.length > limit) break;
  }
  return { items: items.slice(0, limit), more: items.length > limit };
}

function* batchesOf<Item>(items: Iterable<Item>): Iterable<Item[]> {
  const batch: Item[] = [];
  for (const item of items) if (batch.push(item) === BATCH_SIZE) yield batch.splice(0);
  yield batch;
}
