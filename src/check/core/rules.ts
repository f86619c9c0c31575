/** The rules that `checkManifests` applies itself. */
export const CHECK_RULES = {
  "unknown-kind": {
    severity: "error",
    summary: "A kind or apiVersion is a misspelling of one of Argo's, or of a common built-in one.",
  },
  "duplicate-object": { severity: "error", summary: "Two documents define the same object." },
  "unknown-field": { severity: "error", summary: "A field is not in Argo's schema." },
  "wrong-type": { severity: "error", summary: "A value has the wrong type, such as a map as a parameter's value." },
  "missing-field": { severity: "error", summary: "A required field is absent or empty." },
  "empty-field": {
    severity: "warning",
    summary: "A field has nothing after its colon, which full CRDs refuse in an apply.",
  },
  "invalid-value": { severity: "error", summary: "A value is outside what its field allows." },
  "invalid-name": { severity: "error", summary: "A name is too long or has characters that are not allowed." },
  "duplicate-name": { severity: "error", summary: "Two entries of a list have the same name or path." },
  "conflicting-fields": { severity: "error", summary: "Two fields that exclude each other are both set." },
  "misplaced-field": { severity: "error", summary: "A field is not allowed in this type of template." },
  "doubtful-value": { severity: "warning", summary: "Argo accepts a value, but will probably ignore or misread it." },
  "template-type": { severity: "error", summary: "A template has no type, or more than one." },
  "unknown-template": { severity: "error", summary: "An entrypoint, step, task, hook or exit handler calls nothing." },
  "external-template": {
    severity: "warning",
    summary: "A template is not in these files and could not be looked up, or is missing but only named indirectly.",
  },
  "breaks-dependent": { severity: "error", summary: "A change would break a template or schedule of another app." },
  "endless-recursion": { severity: "warning", summary: "A template calls itself, and no condition can stop it." },
  "missing-argument": { severity: "error", summary: "An input or a workflow parameter gets no value." },
  "unused-argument": { severity: "warning", summary: "An argument looks like a misspelling of an input." },
  "unknown-variable": { severity: "error", summary: "A variable does not exist where it is used." },
  "undeclared-global": {
    severity: "error",
    summary: "A label, priority or other workflow variable is used but not declared, which `argo lint` refuses.",
  },
  "doubtful-variable": { severity: "warning", summary: "A variable will probably not be filled in." },
  "not-an-ancestor": { severity: "error", summary: "A step or task reads from one that does not run before it." },
  "expression-syntax": { severity: "error", summary: "An expression or a tag cannot be parsed." },
  "when-syntax": { severity: "error", summary: "A `when` condition cannot be parsed." },
  "depends-syntax": { severity: "error", summary: "A `depends` condition cannot be parsed." },
  "unknown-task": { severity: "error", summary: "A dependency or target names no task or container." },
  "dependency-cycle": { severity: "error", summary: "Tasks or containers wait for each other." },
  "unknown-volume": { severity: "error", summary: "A mount has no volume." },
  "doubtful-volume": { severity: "warning", summary: "A mount has no volume unless a caller supplies one." },
  "invalid-resource": { severity: "error", summary: "A resource template's manifest is not valid YAML." },
  "invalid-patch": { severity: "error", summary: "A `podSpecPatch` is not a valid part of a pod's spec." },
  "invalid-schedule": { severity: "error", summary: "A schedule is not in Argo's cron dialect." },
  "invalid-timezone": { severity: "error", summary: "A time zone is not in the IANA database." },
  "schedule-never-fires": { severity: "error", summary: "A schedule names a date that does not exist." },
  "schedule-not-portable": {
    severity: "warning",
    summary: "A schedule is valid, but the CRD of Argo 4.0.5 refuses it.",
  },
  "pod-security": {
    severity: "warning",
    summary: "A pod would break the Pod Security Standards. An error under a policy.",
  },
  "steerable-patch": {
    severity: "error",
    summary: "Under a policy: a variable fills in the structure or a security field of a `podSpecPatch`.",
  },
  "injectable-patch": {
    severity: "warning",
    summary: "Under a policy: a crafted parameter could break out of another field of a `podSpecPatch`.",
  },
  "weakened-template": {
    severity: "error",
    summary: "A user of `workflowTemplateRef` overrides the template's security.",
  },
  "account-override": {
    severity: "warning",
    summary: "A user of `workflowTemplateRef` chooses a service account where the template names none.",
  },
} as const;

export type CheckRule = keyof typeof CHECK_RULES;
