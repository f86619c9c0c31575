import type { KubeObject } from "../model/object.ts";
import { APP_LABEL, type AppId, describeApp, REVISION_ANNOTATION, RUN_ANNOTATION } from "../state/ownership.ts";
import { RELAUNCHED_LABEL } from "./workflow.ts";

const TRACE_ANNOTATION = "millrace.dev/trace";

/** The app and commit that a run's own labels and annotations name. */
export interface Mark {
  readonly app: string;
  /** The app's namespace. A `once` or `verify` run does not record it. */
  readonly namespace?: string;
  readonly revision?: string;
}

/** The trace names the run, because `argo resubmit` copies annotations to a run of a later commit. */
export function markAnnotations(run: string, app: AppId, revision: string): Record<string, string> {
  return { [TRACE_ANNOTATION]: `${describeApp(app)}:${run}`, [REVISION_ANNOTATION]: revision };
}

export function markOf({ metadata: { name, labels = {}, annotations = {} } }: KubeObject): Mark | undefined {
  const revision = annotations[REVISION_ANNOTATION];
  const [, namespace, app, run] = /^(.+)\/(.+):(.+)$/.exec(annotations[TRACE_ANNOTATION] ?? "") ?? [];
  if (app && run === name) return { app, namespace, revision };
  const labelled = annotations[RUN_ANNOTATION] && labels[APP_LABEL];
  return labelled ? { app: labelled, revision: labels[RELAUNCHED_LABEL] ? undefined : revision } : undefined;
}

export function isMarkOf(app: AppId, mark: Mark | undefined): mark is Mark {
  return mark?.app === app.name && (mark.namespace ?? app.namespace) === app.namespace;
}
