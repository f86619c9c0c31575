import { ARGO_GROUP } from "../../argo/kinds.ts";
import { namespaceSchema, objectNameSchema } from "../../config/app.ts";
import { type KubeObject, type ObjectRef, refKey } from "../../model/object.ts";
import { type AppId, isSameApp, ownerOf } from "../../state/ownership.ts";
import { isCommit } from "../../state/record.ts";
import { markerOf } from "../claim.ts";
import { type StoredRun, storedText } from "../history/format.ts";
import { definitionsOf, isFinished, originsOf, type Run } from "../run.ts";
import { sourceOf } from "../watch/run-states.ts";
import { RunError, type RunRef } from "../workflow.ts";

// Whoever may edit ConfigMaps in an app's namespace can forge its history, so nothing in it is taken on trust.

/** The templates and schedules that are in the cluster now, as far as the reader can see them. */
export interface Definitions {
  /** Returns undefined if no app has it. */
  member(ref: ObjectRef): KubeObject | undefined;
  hasAnyIn(app: AppId, namespace: string): boolean;
  isServed(app: AppId): boolean;
}

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/;
const MAX_UID_LENGTH = 64;

/** Returns undefined for a result that no service can have written. */
export function deletedRun(app: AppId, stored: StoredRun): Run | undefined {
  const { source, revision, ownTemplate, failedStep, message, startedBy, canceledBy, ...rest } = stored;
  const own = { ...rest, template: ownTemplate ?? rest.template };
  const calls = callsOf(own, source);
  if (!calls || !isWellFormed(stored)) return undefined;
  const short = (text: string | undefined): string | undefined => text && storedText(text);
  return {
    ...own,
    calls,
    message: short(message),
    failedStep: failedStep && { id: storedText(failedStep.id), message: short(failedStep.message) },
    startedBy: short(startedBy),
    canceledBy: short(canceledBy),
    mark: { app: app.name, namespace: app.namespace, revision: isCommit(revision) ? revision : undefined },
    progress: { lastEndMs: 0, suspendedMs: 0 },
    waiting: [],
    offloaded: false,
    deleted: true,
  };
}

/** Returns whether the app whose history has this run could have had it, in that namespace and of that template. */
export function isCredible(run: Run, definitions: Definitions): boolean {
  const app = markerOf(run);
  if (!app) return false;
  const members = definitionsOf(run).flatMap((ref) => {
    const object = definitions.member(ref);
    const owner = object && ownerOf(object);
    return owner ? { key: refKey(ref), object, owner } : [];
  });
  const own = members.find(({ owner }) => isSameApp(owner, app));
  if (!own && run.namespace !== app.namespace && !definitions.hasAnyIn(app, run.namespace)) return false;
  // A sync may start another app's template, and so may a schedule that names it.
  const mayStart = (key: string): boolean => Boolean(run.purpose) || (own && sourceOf(own.object)) === key;
  const isCalled = own !== undefined && run.calls.some((call) => refKey(call) === own.key);
  return members.every(
    ({ key, owner }) => isSameApp(owner, app) || mayStart(key) || (isCalled && !definitions.isServed(owner)),
  );
}

export function deletedError({ name }: RunRef): RunError {
  return new RunError(
    "not-found",
    `Argo has deleted run ${name}, with its steps, inputs and logs. Only its result is kept.`,
  );
}

/** Returns the template that the run only called, if it counts under one, or undefined if `source` fits nothing. */
function callsOf(run: Omit<StoredRun, "source">, source: string): ObjectRef[] | undefined {
  const origin = originsOf(run).at(-1);
  if (source === (origin ? refKey(origin) : run.purpose) && run.template === (origin?.name ?? run.purpose)) return [];
  const name = source.slice(source.lastIndexOf("/") + 1);
  const called = [
    { group: ARGO_GROUP, kind: "WorkflowTemplate", namespace: run.namespace, name },
    { group: ARGO_GROUP, kind: "ClusterWorkflowTemplate", namespace: "", name },
  ].filter((ref) => refKey(ref) === source);
  const isNamed = run.templateKind ? isName(run.template) : run.template === (run.schedule ?? "");
  return called.length > 0 && isName(name) && isNamed && !run.purpose ? called : undefined;
}

function isWellFormed(run: StoredRun): boolean {
  const { namespace, name, uid, template, schedule = name, createdAt, startedAt = createdAt, finishedAt = "" } = run;
  return (
    isFinished(run) &&
    uid.length <= MAX_UID_LENGTH &&
    namespaceSchema.safeParse(namespace).success &&
    [name, template, schedule].every(isName) &&
    [createdAt, startedAt, finishedAt].every((time) => TIME.test(time) && !Number.isNaN(Date.parse(time)))
  );
}

function isName(name: string): boolean {
  return objectNameSchema.safeParse(name).success;
}
