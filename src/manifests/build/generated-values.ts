import { hash } from "node:crypto";
import { isFields, valueAt, withValueAt } from "../../kube/fields.ts";
import { stringifyJson } from "../../kube/json.ts";
import { describeObject, type FieldPath, type KubeObject, keyOf } from "../../kube/object.ts";
import type { Loaded, Manifest, ManifestProblem } from "../manifest.ts";
import { readingProblem } from "../rules.ts";

// A chart may make up a password or a certificate at each build. Helm users keep it with `lookup`, which sees no
// cluster here, so millrace finds such values by building twice and keeps the live ones.

const RANDOM_FUNCTIONS = /\b(rand[A-Z]|gen[A-Z]|uuidv4|htpasswd|bcrypt|encryptAES|shuffle)/;

/** A packed subchart cannot be searched, so it may. */
export function mayGenerate(path: string, bytes: Uint8Array): boolean {
  return path.endsWith(".tgz") || RANDOM_FUNCTIONS.test(Buffer.from(bytes).toString("latin1"));
}

/** Notes on each manifest of the first build which of its values the second build made differently. */
export function withGeneratedValues(first: Loaded, second: Loaded): Loaded {
  const again = new Map(second.manifests.map(({ object }) => [keyOf(object), object]));
  const paths = new Map(
    first.manifests.map((each) => [each, differences(each.object, again.get(keyOf(each.object)), [])]),
  );
  const steady = first.manifests.map((each) => withValues(each.object, paths.get(each) ?? [], ""));
  const checksum = hash("sha256", stringifyJson(steady), "hex");
  const marked = new Map(
    first.manifests.map((manifest): [Manifest | undefined, Manifest] => {
      const all = paths.get(manifest) ?? [];
      if (all.length === 0) return [manifest, manifest];
      // Such an annotation is there to restart the pods, which is now due whenever the rest of the chart changes.
      const restarts = all.filter((path) => /(^|\.)template\.metadata\.annotations$/.test(path.slice(0, -1).join(".")));
      const generated = all.filter((path) => !restarts.includes(path));
      return [manifest, { ...manifest, object: withValues(manifest.object, restarts, checksum), generated }];
    }),
  );
  const manifests = [...marked.values()];
  const problems = first.problems.map((problem) => ({ ...problem, manifest: marked.get(problem.manifest) }));
  return { manifests, problems: [...problems, ...manifests.flatMap(warningAbout)] };
}

export function withValues(object: KubeObject, paths: readonly FieldPath[], value: string): KubeObject {
  return paths.reduce((changed, path) => withValueAt(changed, path, value), object);
}

function differences(one: unknown, other: unknown, path: FieldPath): FieldPath[] {
  if (typeof one === "string") return typeof other === "string" && other !== one ? [path] : [];
  const steps = Array.isArray(one) ? [...one.keys()] : Object.keys(isFields(one) ? one : {});
  return steps.flatMap((step) => differences(valueAt(one, step), valueAt(other, step), [...path, step]));
}

function warningAbout(manifest: Manifest): ManifestProblem[] {
  const { object, generated = [], locate } = manifest;
  if (!generated[0]) return [];
  const message =
    `The chart generates ${generated.map((path) => path.join(".")).join(", ")} of ${describeObject(object)} anew at each ` +
    "build. A value that is live stays as it is. To get a new one, remove it from the live object.";
  // The place comes without its line of text, which would hold the value.
  const { file, line, column } = locate(generated[0]);
  return [{ ...readingProblem("generated-value", { file, line, column }, message), manifest }];
}
