import { without } from "../lib/fields.ts";
import { CONFIG_MAP, isKind } from "../model/kinds.ts";
import { type KubeObject, keyOf } from "../model/object.ts";

// A member is a live object that belongs to an app. Its marks, a label and some annotations, say so.

export const APP_LABEL = "millrace.dev/app";
export const ID_ANNOTATION = "millrace.dev/id";
export const DIGEST_ANNOTATION = "millrace.dev/digest";
export const REVISION_ANNOTATION = "millrace.dev/revision";
/** Hashes of the names of the fields that git states. */
export const FIELDS_ANNOTATION = "millrace.dev/fields";
/** This is set on an adopted object that holds more than git states. */
export const PARTIAL_ANNOTATION = "millrace.dev/partial";
/** The annotations that millrace writes on a member, and that never come from git. */
export const MARK_ANNOTATIONS = [
  ID_ANNOTATION,
  DIGEST_ANNOTATION,
  REVISION_ANNOTATION,
  FIELDS_ANNOTATION,
  PARTIAL_ANNOTATION,
];
/** On a Workflow in git, this says when a sync submits it. On a run, it says why the run was submitted. */
export const RUN_ANNOTATION = "millrace.dev/run";

/** Apps of one name in two namespaces are two apps. */
export interface AppId {
  readonly namespace: string;
  readonly name: string;
}

export function describeApp({ namespace, name }: AppId): string {
  return `${namespace}/${name}`;
}

/** Returns the app's own namespace, and each that it has members in. */
export function namespacesOf(app: AppId, scopes: readonly { readonly namespace: string }[]): string[] {
  return [...new Set([app.namespace, ...scopes.flatMap(({ namespace }) => namespace || [])])];
}

export function isSameApp(one: AppId | undefined, other: AppId): boolean {
  return one?.name === other.name && one.namespace === other.namespace;
}

export function appSelector(app: AppId): string {
  return `${APP_LABEL}=${app.name}`;
}

/** The id names the object itself, so a copy or a child that inherited the marks belongs to no app. */
export function ownerOf(object: KubeObject): AppId | undefined {
  const name = object.metadata.labels?.[APP_LABEL];
  const id = object.metadata.annotations?.[ID_ANNOTATION];
  if (!name || !id) return undefined;
  const app = { namespace: id.slice(0, id.indexOf("/")), name };
  return id === memberId(app, object) ? app : undefined;
}

/** Returns true for any app's member, even if someone has removed its label. Writing any other object adopts it. */
export function hasOwnId(object: KubeObject): boolean {
  return object.metadata.annotations?.[ID_ANNOTATION]?.endsWith(`:${keyOf(object)}`) === true;
}

export function isMemberOf(app: AppId, object: KubeObject): boolean {
  return isSameApp(ownerOf(object), app);
}

export function withMarks(object: KubeObject, app: AppId, digest: string, revision: string): KubeObject {
  const { metadata } = object;
  const labels = { ...metadata.labels, [APP_LABEL]: app.name };
  const annotations = {
    ...metadata.annotations,
    [ID_ANNOTATION]: memberId(app, object),
    [DIGEST_ANNOTATION]: digest,
    [REVISION_ANNOTATION]: revision,
  };
  return { ...object, metadata: { ...metadata, labels, annotations } };
}

export function isPartial(object: KubeObject): boolean {
  return hasOwnId(object) && object.metadata.annotations?.[PARTIAL_ANNOTATION] !== undefined;
}

/** Sets the annotation, or removes it if the value is undefined. */
export function withAnnotation(object: KubeObject, name: string, value: string | undefined): KubeObject {
  const { annotations = {} } = object.metadata;
  if (annotations[name] === value) return object;
  const changed = value === undefined ? without(annotations, [name]) : { ...annotations, [name]: value };
  return { ...object, metadata: { ...object.metadata, annotations: changed } };
}

/** As a merge patch of `metadata`, this ends an object's membership. */
export const NO_MARKS = {
  labels: { [APP_LABEL]: null },
  annotations: Object.fromEntries(MARK_ANNOTATIONS.map((name) => [name, null])),
} as const;

function memberId(app: AppId, object: KubeObject): string {
  return `${describeApp(app)}:${keyOf(object)}`;
}

export const RECORD_LABEL = "millrace.dev/record";

export function recordName(app: AppId): string {
  return `millrace-${app.name}`;
}

export const HISTORY_LABEL = "millrace.dev/run-history";
/** The chart grants rights to the archives by name, so their number is fixed. */
export const HISTORY_ARCHIVES = [1, 2, 3, 4, 5, 6, 7, 8];

/** Names the main ConfigMap of an app's history of runs, or one of its archives. */
export function historyName(app: AppId, archive?: number): string {
  return `${recordName(app)}.runs${archive ? `-${archive}` : ""}`;
}

export function isHistory(object: KubeObject): boolean {
  return isKind(object, CONFIG_MAP) && object.metadata.labels?.[HISTORY_LABEL] !== undefined;
}

export function isRecord(object: KubeObject): boolean {
  return isKind(object, CONFIG_MAP) && object.metadata.labels?.[RECORD_LABEL] !== undefined;
}
