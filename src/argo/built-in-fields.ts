import type { FieldTable } from "./field-table.ts";
import generated from "./fields.generated.json" with { type: "json" };

/** Derived from the full CRDs of Argo Workflows v4.0.5 by scripts/derive-fields.mjs. */
export const BUILT_IN_FIELDS = generated as FieldTable;
