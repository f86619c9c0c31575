// Derives the built-in field table from Argo's full CRDs.
// Usage: npx tsx scripts/derive-fields.mjs ARGO_SOURCE/manifests/base/crds/full
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { buildFieldTable, schemaIn } from "../src/argo/field-table.ts";

const KINDS = ["Workflow", "WorkflowTemplate", "ClusterWorkflowTemplate", "CronWorkflow"];

function schemaOf(folder, kind) {
  return schemaIn(load(readFileSync(join(folder, `argoproj.io_${kind.toLowerCase()}s.yaml`), "utf8")), kind);
}

const [folder] = process.argv.slice(2);
if (folder) {
  const { kinds, shapes } = buildFieldTable(Object.fromEntries(KINDS.map((kind) => [kind, schemaOf(folder, kind)])));
  // One shape a line keeps the diff of an upgrade readable.
  const lines = shapes.map((shape) => JSON.stringify(shape)).join(",\n");
  const target = new URL("../src/argo/fields.generated.json", import.meta.url);
  writeFileSync(target, `{"kinds":${JSON.stringify(kinds)},"shapes":[\n${lines}\n]}\n`);
} else {
  console.error("usage: derive-fields.mjs FOLDER_OF_FULL_CRDS");
  process.exitCode = 2;
}
