import { z } from "zod";
import { QUESTION_TYPES } from "../../awx/model/definitions.ts";
import { SOURCE_VERBS } from "../auth/rights.ts";
import { appIdSchema, listFields, named, optionalText, text } from "./common.ts";
import { inputSchema } from "./runs.ts";

export const sourceKindSchema = z.enum(["WorkflowTemplate", "ClusterWorkflowTemplate", "CronWorkflow"]);

const templateSchema = named("Template", {
  kind: sourceKindSchema,
  namespace: text.describe("Where its runs go"),
  name: text,
  app: appIdSchema,
  title: optionalText,
  description: optionalText,
  revision: optionalText.describe("The commit that last changed it"),
});

export const templateListSchema = named("TemplateList", { templates: z.array(templateSchema), ...listFields });

const questionSchema = named("Question", {
  variable: text,
  type: z.enum(QUESTION_TYPES),
  question: text,
  description: optionalText,
  required: z.boolean(),
  min: z.number().optional(),
  max: z.number().optional(),
  choices: z.array(z.unknown()).optional(),
  default: z.unknown().optional(),
});

export const templateDetailSchema = named("TemplateDetail", {
  ...templateSchema.shape,
  entrypoint: optionalText,
  entrypoints: z.array(text),
  parameters: z.array(inputSchema),
  form: z
    .object({ survey: z.array(questionSchema), prompts: z.array(questionSchema), takesVariables: z.boolean() })
    .optional()
    .describe("What an AWX template takes in place of parameters"),
  allowed: z.array(z.enum(SOURCE_VERBS)).describe("What the caller may do"),
});

export type Question = z.infer<typeof questionSchema>;
export type Template = z.infer<typeof templateSchema>;
export type TemplateList = z.infer<typeof templateListSchema>;
export type TemplateDetail = z.infer<typeof templateDetailSchema>;
