import { type Named, templatePath } from "./urls.ts";

export type ObjectId = Named & { readonly kind: string; readonly group?: string };

export function objectKey({ kind, namespace, name }: ObjectId): string {
  return `${kind}/${namespace}/${name}`;
}

/** Only templates and schedules have a page. */
export function linkTo(app: Named, { group, kind, namespace, name }: ObjectId): string | undefined {
  const hasPage = group === "argoproj.io" && /^(Cluster)?WorkflowTemplate$|^CronWorkflow$/.test(kind);
  return hasPage ? `#${templatePath({ kind, name, namespace: namespace || app.namespace })}` : undefined;
}
