import { hash } from "node:crypto";
import { type FieldPath, isFields, valueAt } from "../../lib/fields.ts";
import { stringifyJson } from "../../lib/json.ts";
import { bytesAt, type GeneratedValue, replaceGenerated } from "../../model/generated.ts";
import type { Loaded, Manifest, ManifestProblem } from "../../model/manifest.ts";
import { describeObject, type KubeObject, keyOf } from "../../model/object.ts";
import { readingProblem } from "../../model/reading-rules.ts";

// A chart may generate a password or a certificate at each build. Helm users keep it with `lookup`, which sees no
// cluster here, so millrace finds such values by building twice and keeps the live ones.

const RANDOM_FUNCTIONS = /\b(rand[A-Z]|gen[A-Z]|uuidv4|htpasswd|bcrypt|encryptAES|shuffle)/;
/** Two random words may begin or end alike by chance, so the whole word counts as random. */
const WORD = /[A-Za-z0-9+/]/;

/** A packed subchart cannot be searched, so it is assumed to generate values. */
export function mayGenerate(path: string, bytes: Uint8Array): boolean {
  return path.endsWith(".tgz") || RANDOM_FUNCTIONS.test(Buffer.from(bytes).toString("latin1"));
}

/** Records on each manifest of the first build which of its values differ in the second build. */
export function withGeneratedValues(first: Loaded, second: Loaded): Loaded {
  const pairs = pairObjects(first.manifests, second.manifests);
  const found = first.manifests.map((manifest) => ({
    manifest,
    values: generatedIn(manifest.object, pairs.get(manifest)),
  }));
  const stable = found.map(({ manifest, values }) => replaceGenerated(manifest.object, values, () => ""));
  const checksumOf = (objects: readonly KubeObject[]): string => hash("sha256", stringifyJson(objects), "hex");
  const [ofChart, ofSettings] = [stable, stable.filter(({ kind }) => /^(Secret|ConfigMap)$/.test(kind))].map(
    checksumOf,
  );
  const suffixes = new Set(found.flatMap(({ values }) => values.filter(isName).map(({ text }) => text)));
  // A random name or pod annotation is meant to rerun a Job or restart pods. A checksum does so when inputs change.
  const replacement = ({ text, restartsPods }: GeneratedValue): string | undefined => {
    if (suffixes.has(text)) return ofChart?.slice(0, text.length);
    return restartsPods ? ofSettings : undefined;
  };
  const marked = new Map(
    found.map(({ manifest, values }): [Manifest | undefined, Manifest] => {
      if (values.length === 0) return [manifest, manifest];
      const generated = values.filter(({ text }) => !suffixes.has(text));
      return [manifest, { ...manifest, object: replaceGenerated(manifest.object, values, replacement), generated }];
    }),
  );
  const manifests = [...marked.values()];
  const problems = first.problems.map((problem) => ({ ...problem, manifest: marked.get(problem.manifest) }));
  return { manifests, problems: [...problems, ...manifests.flatMap(warningAbout)] };
}

/** Objects with random names are paired by their order. */
function pairObjects(
  first: readonly Manifest[],
  second: readonly Manifest[],
): ReadonlyMap<Manifest, KubeObject | undefined> {
  const keys = new Set(first.map(({ object }) => keyOf(object)));
  const byKey = new Map(second.map(({ object }) => [keyOf(object), object]));
  const renamed = [...byKey].flatMap(([key, object]) => (keys.has(key) ? [] : [object]));
  return new Map(first.map((manifest) => [manifest, byKey.get(keyOf(manifest.object)) ?? renamed.shift()]));
}

function isName({ path }: GeneratedValue): boolean {
  return path.join(".") === "metadata.name";
}

function generatedIn(object: KubeObject, paired: KubeObject | undefined): readonly GeneratedValue[] {
  return differences(object, paired, []).flatMap((path) => {
    const [text = "", other = ""] = [object, paired].map((each) => each && bytesAt(each, path));
    const restartsPods = /(^|\.)template\.metadata\.annotations$/.test(path.slice(0, -1).join("."));
    const parts = (!restartsPods && randomParts(text, other)) || [{ text, before: "", after: "" }];
    return parts.map((part) => ({ ...part, path, restartsPods }));
  });
}

function differences(one: unknown, other: unknown, path: FieldPath): FieldPath[] {
  if (typeof one === "string") return typeof other === "string" && other !== one ? [path] : [];
  const steps = Array.isArray(one) ? [...one.keys()] : Object.keys(isFields(one) ? one : {});
  return steps.flatMap((step) => differences(valueAt(one, step), valueAt(other, step), [...path, step]));
}

/** Returns the random part of each line that differs, or undefined if a line has no fixed prefix to find it by. */
function randomParts(text: string, other: string): Pick<GeneratedValue, "text" | "before" | "after">[] | undefined {
  const [lines, others] = [text.split("\n"), other.split("\n")];
  if (lines.length !== others.length) return undefined;
  const parts = lines.flatMap((line, at) => {
    const paired = others[at] ?? "";
    if (line === paired) return [];
    let [start, end] = [0, line.length];
    while (line[start] === paired[start]) start++;
    while (end > start && line[end - 1] === paired[end - 1 + paired.length - line.length]) end--;
    while (WORD.test(line.charAt(start - 1))) start--;
    while (WORD.test(line.charAt(end)) || line[end] === "=") end++;
    return [{ text: line.slice(start, end), before: line.slice(0, start), after: line.slice(end) }];
  });
  return parts.every((part) => part.text && part.before.trim().length > 1) ? parts : undefined;
}

function warningAbout(manifest: Manifest): ManifestProblem[] {
  const { object, generated = [], locate } = manifest;
  const paths = generated.filter(({ restartsPods }) => !restartsPods).map(({ path }) => path);
  if (!paths[0]) return [];
  const names = [...new Set(paths.map((path) => path.join(".")))].join(", ");
  const message = `The chart generates random text in ${names} of ${describeObject(object)} at each build. The live text stays.`;
  // The excerpt is left out, because it would show the value.
  const { file, line, column } = locate(paths[0]);
  return [{ ...readingProblem("generated-value", { file, line, column }, message), manifest }];
}
