export interface Route {
  readonly path: readonly string[];
  readonly query: URLSearchParams;
}

export interface Named {
  readonly namespace: string;
  readonly name: string;
}

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export function parseRoute(hash: string): Route {
  const [, path = "", query = ""] = /^#?([^?]*)\??(.*)$/s.exec(hash) ?? [];
  return { path: path.split("/").filter(Boolean).map(decode), query: new URLSearchParams(query) };
}

/** Escapes each name as one path segment. The page's own URLs are the API's, behind a `#`. */
export function pathOf(steps: readonly string[], query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  // A browser would resolve "." and "..", escaped or not.
  const path = steps.map((step) => (/^\.*$/.test(step) ? "-" : encodeURIComponent(step))).join("/");
  return `/${path}${given.length > 0 ? `?${new URLSearchParams(given)}` : ""}`;
}

function pathsIn(section: string): (item: Named, part?: string, query?: Query) => string {
  return ({ namespace, name }, part, query) => pathOf([section, namespace, name, ...(part ? [part] : [])], query);
}

export const appPath = pathsIn("apps");
export const runPath = pathsIn("runs");

/** A later run may have taken a deleted run's name. */
export function runLink(run: Named & { readonly uid: string; readonly deleted: boolean }): string {
  return `#${runPath(run, undefined, { uid: run.deleted && run.uid })}`;
}

export function templatePath(id: ObjectId, part?: string, query?: Query): string {
  return pathsIn("templates")(id, part, { kind: id.kind !== "WorkflowTemplate" && id.kind, ...query });
}

export function isSame(one: Named, other: Named): boolean {
  return one.name === other.name && one.namespace === other.namespace;
}

function decode(step: string): string {
  try {
    return decodeURIComponent(step);
  } catch {
    return step;
  }
}

export type ObjectId = Named & { readonly kind: string; readonly group?: string };

export function objectKey({ kind, namespace, name }: ObjectId): string {
  return `${kind}/${namespace}/${name}`;
}

/** Only templates and schedules have a page. */
export function linkTo(app: Named, { group, kind, namespace, name }: ObjectId): string | undefined {
  const hasPage = group === "argoproj.io" && /^(Cluster)?WorkflowTemplate$|^CronWorkflow$/.test(kind);
  return hasPage ? `#${templatePath({ kind, name, namespace: namespace || app.namespace })}` : undefined;
}
