import { textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import type { Action, Node, Notification, Template } from "./definitions.ts";
import { unpack } from "./encoding.ts";

// A compiled template and its runs describe themselves, so that launching and following them needs no AWX file.

/** This is set in the template's `spec.workflowMetadata`, so every run has it. */
export const DESCRIPTOR_ANNOTATION = "millrace.dev/awx";
/** Marks a template that can be launched by its AWX name, which is its title. The value is `workflow` or `job`. */
export const KIND_LABEL = "millrace.dev/awx";
export const TITLE_ANNOTATION = "workflows.argoproj.io/title";
/** This is on the template and not on its runs, so that only git decides where the service posts. */
export const NOTIFICATIONS_ANNOTATION = "millrace.dev/awx-notifications";
export const RRULE_ANNOTATION = "millrace.dev/awx-rrule";

export const ENTRYPOINT = "main";
/** Holds `extra_vars` and prompts such as `limit`, as JSON. A relaunch repeats it. */
export const LAUNCH_PARAMETER = "launch";
/** Holds the comma-separated paths of the nodes that succeeded in the previous run. */
export const KEPT_PARAMETER = "kept";
/** Holds who launched the run and the reports of the kept nodes, as JSON. */
export const CONTEXT_PARAMETER = "context";
/** Holds a job's artifacts, commits and error. */
export const REPORT_OUTPUT = "report";
/** This output has no default, so Argo fails a timed approval that expires without it. */
export const IN_TIME_OUTPUT = "approved-in-time";
export const PASSWORDS_KEY = "passwords.json";

export function passwordsSecretOf(runUid: string): string {
  return `awx-passwords-${runUid}`;
}

export interface NodeDescriptor extends Pick<Node, "id" | "task" | "parents"> {
  readonly kind: Action["kind"];
  /** The name of the node's template, project, inventory source or approval. */
  readonly name: string;
  readonly description?: string;
  /** Whether the node's template has its own notifications. */
  readonly notifies?: boolean;
  readonly nodes?: readonly NodeDescriptor[];
}

export interface Route extends Notification {
  /** The id of the node whose template has the notification. It is absent for the run's own template. */
  readonly node?: string;
}

export interface Descriptor
  extends Pick<Template, "kind" | "name" | "organization" | "description" | "asks" | "survey" | "passwords"> {
  /** The inventories that a launch may choose from. */
  readonly inventories: readonly { readonly key: string; readonly name: string }[];
  readonly needsInventory: boolean;
  readonly nodes: readonly NodeDescriptor[];
}

/** Returns undefined for a template or a run that did not come from AWX definitions. */
export function descriptorOf(object: KubeObject): Descriptor | undefined {
  const text = [
    valueAt(object, "status", "storedWorkflowTemplateSpec", "workflowMetadata"),
    valueAt(object, "spec", "workflowMetadata"),
    object.metadata,
  ]
    .map((metadata) => textAt(metadata, "annotations", DESCRIPTOR_ANNOTATION))
    .find((found) => found !== undefined);
  if (text === undefined) return undefined;
  const descriptor: Partial<Descriptor> = unpack(text);
  const { asks, survey, passwords, inventories, nodes } = descriptor;
  return [asks, survey, passwords, inventories, nodes].every(Array.isArray) ? (descriptor as Descriptor) : undefined;
}

export function routesOf(template: KubeObject | undefined): readonly Route[] {
  try {
    const routes: readonly Route[] = JSON.parse(template?.metadata.annotations?.[NOTIFICATIONS_ANNOTATION] ?? "[]");
    return routes.filter(({ events }) => Array.isArray(events));
  } catch {
    return [];
  }
}
