import type { Fields } from "../../lib/fields.ts";
import type { Timetable } from "../schedule/timetable.ts";

// These types model the definitions in any input format. The runner reads many as JSON, so keep the field names.

/** What a launch, a schedule, a workflow or a node may set in place of a template's own values. */
export interface Prompts {
  /** A key of the plan's inventories. */
  readonly inventory?: string;
  readonly limit?: string;
  readonly scm_branch?: string;
  readonly job_tags?: string;
  readonly skip_tags?: string;
  readonly job_type?: string;
  readonly verbosity?: number;
  readonly diff_mode?: boolean;
  readonly forks?: number;
  readonly timeout?: number;
}

export type Ask = keyof Prompts | "variables" | "labels" | "credentials" | "execution_environment";

export const QUESTION_TYPES = [
  "text",
  "textarea",
  "password",
  "integer",
  "float",
  "multiplechoice",
  "multiselect",
] as const;

export interface Question {
  readonly variable: string;
  readonly type: (typeof QUESTION_TYPES)[number];
  readonly question: string;
  readonly description?: string;
  readonly required: boolean;
  readonly min?: number;
  readonly max?: number;
  readonly choices?: readonly unknown[];
  readonly default?: unknown;
}

interface Injectors {
  readonly env?: Fields;
  readonly extra_vars?: Fields;
  readonly file?: Fields;
}

export interface Credential {
  readonly name: string;
  readonly $secret: string;
  /** This is `ssh`, `vault`, `scm` or a type's name. If no file gives it, the Secret's keys decide. */
  readonly type?: string;
  /** The inputs that are not secret. */
  readonly inputs: Fields;
  /** The keys that the Secret must have. */
  readonly needs: readonly string[];
  /** Whether a job can do without the Secret. */
  readonly optional?: boolean;
  readonly flags?: readonly string[];
  readonly injectors?: Injectors;
  /** AWX's built-in types set no variable for an empty input. */
  readonly builtIn?: boolean;
  /** Whether a node or a schedule gave it, in which case it may replace one of the template's. */
  readonly prompted?: boolean;
}

export interface Environment {
  readonly image: string;
  readonly pullPolicy?: string;
  readonly pullSecret?: string;
}

export interface Project {
  readonly key: string;
  readonly name: string;
  readonly url: string;
  readonly branch?: string;
  readonly refspec?: string;
  readonly trackSubmodules?: boolean;
  readonly allowOverride?: boolean;
  readonly timeout?: number;
  readonly credential?: Credential;
  readonly environment?: Environment;
}

export interface InventorySource {
  readonly name: string;
  readonly project?: Project;
  readonly branch?: string;
  readonly path?: string;
  /** The inventory plug-in, if the source is not a project. */
  readonly plugin?: string;
  readonly vars: Fields;
  readonly limit?: string;
  readonly hostFilter?: string;
  readonly enabledVar?: string;
  readonly enabledValue?: string;
  readonly timeout?: number;
  readonly credential?: Credential;
  readonly environment?: Environment;
}

export interface Group {
  readonly hosts: readonly string[];
  readonly children: readonly string[];
  readonly vars: Fields;
}

export interface Inventory {
  readonly key: string;
  readonly name: string;
  readonly vars: Fields;
  /** These are pairs, because a map would reorder hosts whose names are numbers. */
  readonly hosts: readonly (readonly [string, Fields])[];
  readonly disabled: readonly string[];
  readonly groups: Readonly<Record<string, Group>>;
  readonly sources: readonly InventorySource[];
}

export type NotificationEvent = "started" | "success" | "error" | "approvals";

export interface Notification {
  readonly name: string;
  readonly type?: "webhook" | "slack";
  readonly events: readonly NotificationEvent[];
  /** This is set only for a webhook whose definition holds no secret. */
  readonly url?: string;
}

export interface Launchable {
  /** The name of its WorkflowTemplate. */
  readonly key: string;
  readonly name: string;
  readonly organization?: string;
  readonly description?: string;
  readonly vars: Fields;
  readonly survey: readonly Question[];
  readonly asks: readonly Ask[];
  readonly prompts: Prompts;
  readonly simultaneous: boolean;
  readonly labels: readonly string[];
  readonly notifications: readonly Notification[];
  /** The variables that are passwords here or in any template that this one runs. */
  readonly passwords: readonly string[];
}

export interface JobTemplate extends Launchable {
  readonly kind: "job";
  readonly project: Project;
  readonly playbook: string;
  /** Further arguments of `ansible-playbook`. */
  readonly options: readonly string[];
  readonly credentials: readonly Credential[];
  readonly environment?: Environment;
}

export interface Workflow extends Launchable {
  readonly kind: "workflow";
  readonly nodes: readonly Node[];
  /** The number of Argo templates that it needs. */
  readonly size: number;
}

export type Template = JobTemplate | Workflow;

export type Action =
  | Template
  | { readonly kind: "project-update"; readonly name: string; readonly project: Project }
  | { readonly kind: "inventory-update"; readonly name: string; readonly source: InventorySource }
  | { readonly kind: "approval"; readonly name: string; readonly description?: string; readonly seconds: number }
  | { readonly kind: "wait"; readonly name: string; readonly seconds: number };

/** An action with the values that a node or a schedule gives it. */
export interface Call {
  readonly action: Action;
  readonly prompts: Prompts;
  readonly vars: Fields;
  readonly labels: readonly string[];
  readonly credentials: readonly Credential[];
  readonly environment?: Environment;
}

export type EdgeKind = "success" | "failure" | "always";

export interface Node extends Call {
  readonly id: string;
  /** Its name in Argo's DAG. */
  readonly task: string;
  readonly convergeAll: boolean;
  /** The incoming edges, each with the parent's task name. */
  readonly parents: readonly { readonly task: string; readonly on: EdgeKind }[];
}

export interface Schedule {
  readonly name: string;
  readonly description?: string;
  readonly enabled: boolean;
  readonly rrule: string;
  readonly timetable: Timetable;
  readonly call: Call & { readonly action: Template };
}

export function isLaunchable(action: Action): action is Template {
  return action.kind === "job" || action.kind === "workflow";
}

export function needsInventory({ kind, asks, prompts }: Template): boolean {
  return kind === "job" && asks.includes("inventory") && prompts.inventory === undefined;
}

/** A node's credential replaces the template's credential of the same type. Vault credentials differ by their id. */
export function mergeCredentials(own: readonly Credential[], prompted: readonly Credential[]): readonly Credential[] {
  const slot = ({ type, inputs, $secret }: Credential): string => (type ? `${type} ${inputs.vault_id ?? ""}` : $secret);
  return [
    ...own.filter((credential) => !prompted.some((other) => slot(other) === slot(credential))),
    ...prompted.map((credential) => ({ ...credential, prompted: true })),
  ];
}
