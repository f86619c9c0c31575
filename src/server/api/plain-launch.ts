import { isDeepStrictEqual } from "node:util";
import { type Fields, fieldsAt, isFields, listAt, valueAt, without } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";

/**
 * Returns whether a launch of this template or schedule could have made the run. Any other run may hold a privileged
 * user's overrides, which the right to launch must not repeat.
 */
export function isPlainLaunch(workflow: KubeObject, origin: KubeObject | undefined): boolean {
  if (!origin) return false;
  const workflowTemplateRef = { name: origin.metadata.name, clusterScope: origin.kind === "ClusterWorkflowTemplate" };
  const launched = origin.kind === "CronWorkflow" ? fieldsAt(origin, "spec", "workflowSpec") : { workflowTemplateRef };
  const spec = fieldsAt(workflow, "spec");
  const isOwnEntrypoint = spec.entrypoint === valueAt(origin, "spec", "entrypoint");
  return isDeepStrictEqual(fixedPart(without(spec, isOwnEntrypoint ? ["entrypoint"] : [])), fixedPart(launched));
}

/** Returns the spec without the fields that a launch or a cancellation may set. */
function fixedPart(spec: Fields): unknown {
  const parameters = listAt(spec, "arguments", "parameters").filter((parameter) => valueAt(parameter, "valueFrom"));
  const rest = without(spec, ["shutdown", "suspend"]);
  return withoutBlanks({ ...rest, arguments: { ...fieldsAt(spec, "arguments"), parameters } });
}

/** Argo adds empty fields to a spec when it writes it back. */
function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.length > 0 ? value.map(withoutBlanks) : undefined;
  if (!isFields(value)) return value === "" || value === null ? undefined : value;
  const entries = Object.entries(value)
    .map(([key, item]) => [key, key === "clusterScope" ? item || undefined : withoutBlanks(item)])
    .filter(([, item]) => item !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
