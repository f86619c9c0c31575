import { fieldsAt, isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import generated from "./fields.generated.json" with { type: "json" };

/** The schema of one value. Numbers in `fields`, `items` and `values` are indexes into `shapes`. */
export interface Shape {
  /** Without a type, any value is allowed. */
  readonly type?: "object" | "array" | "string" | "integer" | "number" | "boolean" | "int-or-string";
  readonly fields?: Readonly<Record<string, number>>;
  readonly values?: number;
  readonly items?: number;
  /** Fields beyond those listed are kept. */
  readonly open?: true;
  readonly required?: readonly string[];
  /** The fields that together must differ between a list's items. */
  readonly keys?: readonly string[];
  readonly default?: unknown;
  readonly enum?: readonly unknown[];
  readonly pattern?: string;
  readonly format?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly minLength?: number;
  readonly maxLength?: number;
  readonly minItems?: number;
  readonly maxItems?: number;
}

/** A schema without descriptions, in which equal parts are stored once. */
export interface FieldTable {
  readonly shapes: readonly Shape[];
  /** The shape of each kind's `spec`. */
  readonly kinds: Readonly<Record<string, number>>;
}

const COPIED = [
  ...["required", "default", "enum", "pattern", "format"],
  ...["minimum", "maximum", "minLength", "maxLength", "minItems", "maxItems"],
];

/**
 * Builds a kind's table from its CRD or its group's `/openapi/v3` document.
 * Returns undefined for a minimal CRD, which lists no fields.
 */
export function fieldTableOf(source: unknown, kind: string): FieldTable | undefined {
  const schema = schemaIn(source, kind);
  if (Object.keys(fieldsAt(schema, "properties", "spec", "properties")).length === 0) return undefined;
  return buildFieldTable({ [kind]: schema });
}

export function schemaIn(source: unknown, kind: string): unknown {
  const version = listAt(source, "spec", "versions").find((each) => textAt(each, "name") === "v1alpha1");
  return (
    valueAt(version, "schema", "openAPIV3Schema") ??
    valueAt(source, "components", "schemas", `io.argoproj.v1alpha1.${kind}`)
  );
}

export function buildFieldTable(schemas: Readonly<Record<string, unknown>>): FieldTable {
  const positions = new Map<string, number>();
  const add = (schema: unknown): number => {
    const text = JSON.stringify(shapeOf(schema, add));
    if (!positions.has(text)) positions.set(text, positions.size);
    return positions.get(text) ?? 0;
  };
  const kinds = Object.entries(schemas).map(([kind, schema]) => [kind, add(valueAt(schema, "properties", "spec"))]);
  return { kinds: Object.fromEntries(kinds), shapes: [...positions.keys()].map((text) => JSON.parse(text)) };
}

function shapeOf(schema: unknown, add: (schema: unknown) => number): unknown {
  if (!isFields(schema)) return {};
  const { properties, additionalProperties, items } = schema;
  return {
    type: schema["x-kubernetes-int-or-string"] ? "int-or-string" : schema.type,
    fields: isFields(properties)
      ? Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, add(field)]))
      : undefined,
    values: additionalProperties ? add(additionalProperties) : undefined,
    items: items ? add(items) : undefined,
    open: schema["x-kubernetes-preserve-unknown-fields"] || undefined,
    keys: schema["x-kubernetes-list-map-keys"],
    ...Object.fromEntries(COPIED.map((name) => [name, schema[name]])),
  };
}

/** scripts/derive-fields.mjs generates this from the full CRDs of Argo Workflows v4.0.5. */
export const BUILT_IN_FIELDS = generated as FieldTable;
