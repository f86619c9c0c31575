import { posix } from "node:path";
import { isLeaf, isSet, itemsOf, type NamedPart, type Part, partOf, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { textAt, valueAt } from "../../lib/fields.ts";
import type { Report } from "../core/finding.ts";
import { hasUnknownPart } from "../core/schema.ts";
import type { Subject } from "../core/subject.ts";
import {
  checkNames,
  checkValue,
  FILLED_NAME,
  refuseField,
  refuseTogether,
  requireField,
  VALUE_NAME,
} from "./values.ts";

/** Maps each kind of storage to the field that locates an artifact in it. */
const ADDRESSES: Readonly<Record<string, string>> = {
  s3: "key",
  gcs: "key",
  oss: "key",
  plugin: "key",
  azure: "blob",
  git: "repo",
  http: "url",
  artifactory: "url",
  hdfs: "path",
  raw: "data",
};
const STORES = Object.keys(ADDRESSES);

export function hasLocation({ fields }: Part): boolean {
  const isAddressed = STORES.some((store) => isSet(valueAt(fields, store, ADDRESSES[store] ?? "")));
  return isAddressed || isSet(fields.raw) || hasUnknownPart(fields, "arguments", "artifacts", "[]");
}

export function checkArtifacts({ definition, report }: Subject): void {
  for (const template of definition.templates) {
    const inputs = itemsOf(template, "inputs", "artifacts");
    const outputs = itemsOf(template, "outputs", "artifacts");
    checkNames(report, inputs, "artifact", VALUE_NAME);
    checkNames(report, outputs, "artifact", FILLED_NAME);
    for (const input of inputs) {
      checkLocation(report, input, true);
      checkPath(report, template, input);
      refuseField(report, input, "from", "belongs in the caller's arguments, not in inputs.");
    }
    for (const output of outputs) checkOutput(report, template, output);
    for (const path of ["archiveLocation", "data.source.artifactPaths", "resource.manifestFrom.artifact"]) {
      const location = partOf(template, ...path.split("."));
      if (location) checkLocation(report, location, true);
    }
  }
}

export function checkArtifactArguments(report: Report, caller: Part): void {
  const artifacts = itemsOf(caller, "arguments", "artifacts");
  checkNames(report, artifacts, "artifact", typeof caller.path.at(-1) === "number" ? FILLED_NAME : VALUE_NAME);
  for (const artifact of artifacts) {
    const { from, fromExpression } = artifact.fields;
    checkLocation(report, artifact, false);
    refuseTogether(report, artifact, ["from", "fromExpression"]);
    checkFrom(report, artifact);
    if (isSet(from) || hasLocation(artifact) || (fromExpression && caller.path.at(-2) === "hooks")) continue;
    const advice = fromExpression ? ', since Argo allows "fromExpression" only in outputs' : "";
    const message = `The artifact needs "from", or a location with its key${advice}.`;
    report("missing-field", [...artifact.path, "from"], message);
  }
}

function checkOutput(report: Report, template: Template, artifact: NamedPart): void {
  checkLocation(report, artifact, false);
  checkPath(report, template, artifact);
  checkGlobalName(report, artifact);
  if (template.type !== "steps" && template.type !== "dag") return;
  checkFrom(report, artifact);
  if (!isSet(artifact.fields.from) && !isSet(artifact.fields.fromExpression)) {
    const message = 'Without "from" or "fromExpression", this output is never produced. Add one.';
    report("doubtful-value", artifact.path, message);
  }
}

export function checkGlobalName(report: Report, output: Part): void {
  checkValue(report, output, ["globalName"], (name) =>
    VALUE_NAME.pattern.test(name) ? undefined : ` ${VALUE_NAME.advice}`,
  );
}

function checkFrom(report: Report, { path, fields }: Part): void {
  const from = textAt(fields, "from");
  if (!from || !hasTag(from)) return;
  if (/\.artifacts\.[-\w]+ *\}\}(?!.*\}\}$)./s.test(from)) {
    const message = '"from" must be one variable and nothing else. Use "subPath" for a file within.';
    report("invalid-value", [...path, "from"], message);
  } else if (/^\{\{[^{}]*\.outputs\.(result|parameters\.[-\w]+) *\}\}$/.test(from)) {
    const message = '"from" needs an artifact, and this is a parameter. Pass it under "parameters".';
    report("invalid-value", [...path, "from"], message);
  }
}

function checkPath(report: Report, template: Template, artifact: Part): void {
  if (!template.type) return;
  if (!isLeaf(template)) {
    const reason = `has no meaning in a ${template.type} template, which has no files. Remove it.`;
    refuseField(report, artifact, "path", reason);
    return;
  }
  requireField(report, artifact, ["path"], `An artifact of a ${template.type} template`);
  checkValue(report, artifact, ["path"], (path) => (escapesFolder(path) ? ' Write it without "..".' : undefined));
}

function escapesFolder(path: string): boolean {
  const start = path.slice(0, Math.max(0, path.search(/\/\.\.(\/|$)/)));
  const cleaned = posix.normalize(path).replace(/\/$/, "");
  return start !== "" && !cleaned.startsWith(`${start}/`);
}

function checkLocation(report: Report, artifact: Part, isValidated: boolean): void {
  refuseTogether(report, artifact, STORES);
  if (artifact.fields.git) requireField(report, artifact, ["git", "repo"], "A git artifact");
  const hdfs = partOf(artifact, "hdfs");
  if (hdfs && isValidated) checkHdfs(report, hdfs);
}

function checkHdfs(report: Report, hdfs: Part): void {
  const { krbKeytabSecret, krbCCacheSecret } = hdfs.fields;
  const kerberos = ["krbServicePrincipalName", "krbConfigConfigMap"];
  const login = krbKeytabSecret ? [...kerberos, "krbUsername", "krbRealm"] : krbCCacheSecret ? kerberos : ["hdfsUser"];
  for (const field of ["addresses", "path", ...login]) requireField(report, hdfs, [field], "This HDFS artifact");
  checkValue(report, hdfs, ["path"], (path) => (path.startsWith("/") ? undefined : ' Begin it with "/".'));
}
