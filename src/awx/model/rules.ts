import type { Rule } from "../../model/problem.ts";

export const AWX_RULES = {
  "awx-invalid": { severity: "error", fixed: true, summary: "An AWX definition has a missing or malformed field." },
  "awx-unknown-reference": {
    severity: "error",
    fixed: true,
    summary: "A template, node, project, inventory or execution environment is not defined, or its name is ambiguous.",
  },
  "awx-conflict": { severity: "error", fixed: true, summary: "Two files define the same AWX object differently." },
  "awx-cycle": {
    severity: "error",
    fixed: true,
    summary: "A workflow's edges form a cycle, or a workflow contains itself.",
  },
  "awx-jinja": {
    severity: "error",
    fixed: true,
    summary: "Jinja in a definition is not a plain variable with one known value.",
  },
  "awx-schedule": {
    severity: "error",
    fixed: true,
    summary: "An rrule is malformed, or no CronWorkflow can have its firings.",
  },
  "awx-unsupported": {
    severity: "error",
    fixed: true,
    summary: "A definition needs something without which it would act differently.",
  },
  "awx-ignored": { severity: "warning", summary: "A field, list or task is not carried over." },
  "awx-unused-prompt": { severity: "warning", summary: "A value is given to a template that does not ask for it." },
  "awx-jinja-kept": { severity: "warning", summary: "Jinja with no known value is kept as it is written." },
  "awx-assumed": { severity: "warning", summary: "The definitions leave something open, and millrace made a choice." },
  "awx-secret-needed": { severity: "warning", summary: "Names a Kubernetes Secret that jobs need, and its keys." },
  "awx-plain-secret": {
    severity: "warning",
    summary: "A definition holds a secret in plain text, which is not copied.",
  },
  "awx-notification": {
    severity: "warning",
    summary: "A notification needs a target in the app's `notify`, or is not sent.",
  },
} as const satisfies Record<string, Rule>;

export type AwxRuleName = keyof typeof AWX_RULES;
