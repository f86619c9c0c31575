import type { Severity } from "../manifests/problem.ts";

interface AwxRule {
  /** An error means that an object was left out. Lowering it would get that object pruned, so it cannot be lowered. */
  readonly severity: Severity;
  readonly summary: string;
}

export const AWX_RULES = {
  "awx-invalid": { severity: "error", summary: "An AWX definition has a missing or malformed field." },
  "awx-unknown-reference": {
    severity: "error",
    summary: "A template, node, project, inventory or execution environment is not defined, or its name is ambiguous.",
  },
  "awx-conflict": { severity: "error", summary: "Two files define the same AWX object differently." },
  "awx-cycle": { severity: "error", summary: "A workflow's edges form a cycle, or a workflow contains itself." },
  "awx-jinja": { severity: "error", summary: "Jinja in a definition is not a plain variable with one known value." },
  "awx-schedule": { severity: "error", summary: "An rrule is malformed, or no CronWorkflow can have its firings." },
  "awx-unsupported": {
    severity: "error",
    summary: "A definition needs something without which it would act differently.",
  },
  "awx-ignored": { severity: "warning", summary: "A field, list or task is not carried over." },
  "awx-unused-prompt": { severity: "warning", summary: "A value is given to a template that does not ask for it." },
  "awx-jinja-kept": { severity: "warning", summary: "Jinja with no known value is kept as it is written." },
  "awx-assumed": { severity: "warning", summary: "The definitions leave something open, and millrace made a choice." },
  "awx-secret-needed": { severity: "warning", summary: "Jobs need a Kubernetes Secret that the app does not define." },
  "awx-plain-secret": {
    severity: "warning",
    summary: "A definition holds a secret in plain text, which is not copied.",
  },
  "awx-notification": {
    severity: "warning",
    summary: "A notification needs a target in the app's `notify`, or is not sent.",
  },
} as const satisfies Record<string, AwxRule>;

export type AwxRuleName = keyof typeof AWX_RULES;
