import { z } from "zod";
import { RUN_STATUSES } from "../../runs/step.ts";
import { RUN_VERBS } from "../auth/rights.ts";
import { appIdSchema, listFields, named, namedSchemas, nameFields, optionalText, text, texts, time } from "./common.ts";

export const inputSchema = named("Input", {
  name: text,
  required: z.boolean(),
  default: optionalText,
  enum: z.array(text).optional(),
  description: optionalText,
});

export const runSchema = named("Run", {
  ...nameFields,
  uid: text,
  status: z.enum(RUN_STATUSES),
  message: optionalText,
  failedStep: z.object({ id: text, message: optionalText }).optional().describe("The step that made it fail"),
  app: appIdSchema,
  revision: optionalText.describe("The commit that was live when it started"),
  template: text,
  templateKind: z.enum(["WorkflowTemplate", "ClusterWorkflowTemplate"]).optional(),
  schedule: optionalText,
  purpose: z.enum(["once", "verify"]).optional(),
  startedBy: optionalText,
  canceledBy: optionalText,
  createdAt: time,
  startedAt: time.optional(),
  finishedAt: time.optional(),
  offloaded: z.boolean().describe("Argo keeps its steps in a database, out of reach"),
  deleted: z.boolean().describe("Argo has deleted it, so it has no steps, parameters, outputs or logs"),
});

export const runListSchema = named("RunList", { runs: z.array(runSchema), ...listFields });

export const stepSchema = z.object({
  id: text,
  name: text,
  status: z.enum([...RUN_STATUSES, "skipped"]),
  startedAt: time.optional(),
  finishedAt: time.optional(),
  message: optionalText,
  outputs: texts,
  artifacts: z.array(text),
  approval: z
    .object({
      state: z.enum(["waiting", "approved", "denied", "timed-out"]),
      inputs: z.array(inputSchema),
      by: optionalText,
      at: time.nullish(),
      comment: optionalText,
    })
    .optional(),
  after: z.array(text).describe("The ids of the steps beside it that it waited for"),
  get children() {
    return z.array(stepSchema);
  },
});
namedSchemas.add(stepSchema, { id: "Step" });

export const runDetailSchema = named("RunDetail", {
  ...runSchema.shape,
  parameters: texts,
  outputs: texts,
  steps: z.array(stepSchema),
  allowed: z.array(z.enum(RUN_VERBS)).describe("What the caller may do"),
});

export const approvalSchema = named("Approval", {
  run: runSchema,
  node: text.describe("The step's id"),
  since: time.optional(),
  message: optionalText,
  parameters: texts.describe("The run's"),
  inputs: z.array(inputSchema).describe("The outputs that an approver may fill in"),
  mayApprove: z.boolean(),
});

export const approvalListSchema = named("ApprovalList", { approvals: z.array(approvalSchema), ...listFields });

export type Approval = z.infer<typeof approvalSchema>;
export type ApprovalList = z.infer<typeof approvalListSchema>;
export type Input = z.infer<typeof inputSchema>;
export type Run = z.infer<typeof runSchema>;
export type RunDetail = z.infer<typeof runDetailSchema>;
export type RunList = z.infer<typeof runListSchema>;
export type Step = z.infer<typeof stepSchema>;
