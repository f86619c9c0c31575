import { type KubeObject, keyOf } from "../kube/object.ts";

export const APP_LABEL = "millrace.dev/app";
export const ID_ANNOTATION = "millrace.dev/id";
export const DIGEST_ANNOTATION = "millrace.dev/digest";
export const REVISION_ANNOTATION = "millrace.dev/revision";
/** On a Workflow in git: when a sync submits it. On a run: why it was submitted. */
export const RUN_ANNOTATION = "millrace.dev/run";

/** Apps of one name in two namespaces are two apps. */
export interface AppId {
  readonly namespace: string;
  readonly name: string;
}

export function describeApp({ namespace, name }: AppId): string {
  return `${namespace}/${name}`;
}

/** The app's own, and each that it has members in. */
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

/** As a merge patch of `metadata`, this ends an object's membership. */
export const NO_MARKS = {
  labels: { [APP_LABEL]: null },
  annotations: { [ID_ANNOTATION]: null, [DIGEST_ANNOTATION]: null, [REVISION_ANNOTATION]: null },
} as const;

function memberId(app: AppId, object: KubeObject): string {
  return `${describeApp(app)}:${keyOf(object)}`;
}
