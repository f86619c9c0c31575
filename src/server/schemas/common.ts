import { z } from "zod";

/** The schemas that the OpenAPI document lists by name. */
export const namedSchemas = z.registry<{ id: string }>();

export function named<Fields extends z.ZodRawShape>(id: string, fields: Fields): z.ZodObject<Fields> {
  const schema = z.object(fields) as z.ZodObject<Fields>;
  namedSchemas.add(schema, { id });
  return schema;
}

export const text = z.string();
export const optionalText = text.optional();
export const time = z.string().describe("RFC 3339");
export const texts = z.record(text, text);

export const nameFields = { namespace: text, name: text };
export const objectFields = { kind: text, namespace: text.describe("Empty outside any namespace"), name: text };
export const appIdSchema = named("AppId", nameFields);
export const errorSchema = named("Error", { error: text });
export const userSchema = named("User", { name: text, groups: z.array(text) });

export const listFields = {
  more: z.boolean().describe("The limit cut the list short"),
  partial: z.boolean().describe("The service could not read everything"),
};
export const hiddenCount = z.number().describe("How many objects were left out because the caller may not see them");

export const limitSchema = z.coerce.number().int().min(1).max(1000).default(100);
export const flagSchema = z
  .enum(["true", "false"])
  .optional()
  .transform((word) => word === "true");

type DeepReadonly<Value> = Value extends object ? { readonly [Key in keyof Value]: DeepReadonly<Value[Key]> } : Value;

/** The input that a schema accepts. Keys that it does not name are dropped from the response. */
export type Shape<Schema extends z.ZodType> = DeepReadonly<z.input<Schema>>;
