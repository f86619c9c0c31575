import { namesAt, type Part, partOf, type Template } from "../../argo/definition.ts";
import { hasTag, replaceTags } from "../../argo/tags.ts";
import { listAt, textAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { readYaml, type YamlFile } from "../../yaml/read.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import { refuseTogether, requireField } from "./values.ts";

const FILLED_IN = /^=|^\s*(retries\b|(inputs?|outputs|workflow|pod|node|steps|tasks|item|lastRetry)\b[^}]*$)/;

export function checkResource(report: Report, template: Template): void {
  const resource = partOf(template, "resource");
  if (!resource) return;
  const { action, manifest, manifestFrom } = resource.fields;
  refuseTogether(report, resource, ["manifest", "manifestFrom"]);
  if (typeof manifest === "string") checkManifest(report, resource, manifest);
  const needsNone = action === "get" || action === "delete";
  if (!manifestFrom && !(needsNone && listAt(resource.fields, "flags").length > 0)) {
    requireField(needsNone ? asWarning(report) : report, resource, ["manifest"], "A resource template");
  }
  const artifact = textAt(manifestFrom, "artifact", "name");
  const inputs = namesAt(template.fields, "inputs", "artifacts");
  if (artifact !== undefined && !inputs.includes(artifact) && !hasTag(artifact)) {
    const message = `The template has no input artifact ${quote(artifact)}.${suggestFrom(artifact, inputs)}`;
    report("unknown-variable", [...resource.path, "manifestFrom", "artifact", "name"], message);
  }
}

/** A resource template's manifest, with a plain word in place of each tag that Argo fills in. */
export function readManifest(manifest: string): YamlFile {
  return readYaml(
    replaceTags(manifest, ({ body, text }) => (FILLED_IN.test(body) ? "variable" : text)),
    "manifest",
  );
}

function checkManifest(report: Report, resource: Part, manifest: string): void {
  const [problem] = readManifest(manifest).problems;
  if (!problem) return;
  // A variable that has a line to itself may bring structure of its own.
  const rule = /^[ \t]*\{\{/m.test(manifest) ? "doubtful-value" : "invalid-resource";
  const text = manifest.split("\n")[problem.line - 1]?.trim();
  report(rule, [...resource.path, "manifest"], `The manifest is not valid YAML. ${problem.message}`, { text });
}
