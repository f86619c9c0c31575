import { argoKindOf } from "../argo/kinds.ts";
import { digestOf } from "../lib/digest.ts";
import { fieldsAt, isFields, without } from "../lib/fields.ts";
import { replaceGenerated } from "../model/generated.ts";
import { isKind, SECRET } from "../model/kinds.ts";
import type { Manifest } from "../model/manifest.ts";
import { type KubeObject, keyOf, type ObjectKey, type ObjectMeta } from "../model/object.ts";
import { APP_LABEL, MARK_ANNOTATIONS } from "../state/ownership.ts";
import { calledTemplates } from "./references.ts";
import { type Strategy, strategyOf } from "./strategy.ts";

/** A manifest with its namespace resolved, ready to be compared and applied. */
export interface Desired extends Manifest {
  readonly key: ObjectKey;
  readonly digest: string;
  readonly strategy: Strategy;
  /** The templates that it calls. */
  readonly calls: readonly ObjectKey[];
  /** This is false if neither the cluster nor a CRD in the commit defines its kind. */
  readonly isServed: boolean;
}

export type DesiredObjects = Pick<ReadonlyMap<ObjectKey, Desired>, "get" | "has" | "values">;

/** Files saved from `kubectl get` hold these. They describe another copy of the object, and would fail the write. */
const SERVER_FIELDS = [
  "uid",
  "resourceVersion",
  "generation",
  "creationTimestamp",
  "deletionTimestamp",
  "deletionGracePeriodSeconds",
  "managedFields",
  "selfLink",
];

/** `namespace` is where the object goes if it names none, and undefined for a kind outside namespaces. */
export function toDesired(manifest: Manifest, namespace: string | undefined, isServed = true): Desired {
  const metadata = resolvedMetadata(manifest.object.metadata, namespace);
  // Argo's kinds have no status subresource, so a status from git would overwrite the controller's.
  const content = argoKindOf(manifest.object) ? without(manifest.object, ["status"]) : manifest.object;
  const object = withEncodedSecret({ ...content, metadata });
  const generated = manifest.generated?.map((value) =>
    isKind(object, SECRET) && value.path[0] === "stringData" ? { ...value, path: value.path.with(0, "data") } : value,
  );
  // This avoids a spread, because V8 gives each spread object that gains a field its own shape, which slows every pass.
  return {
    file: manifest.file,
    locate: manifest.locate,
    object,
    key: keyOf(metadata.name ? object : { ...object, metadata: { ...metadata, name: metadata.generateName ?? "" } }),
    generated,
    digest: digestOf(replaceGenerated(object, generated ?? [], ({ restartsPods }) => (restartsPods ? undefined : ""))),
    strategy: strategyOf(object),
    calls: calledTemplates(object),
    isServed,
  };
}

function resolvedMetadata(written: ObjectMeta, namespace: string | undefined): ObjectMeta {
  const { labels, annotations } = written;
  return {
    name: written.name,
    ...(without(written, [...SERVER_FIELDS, "namespace"]) as object),
    ...(namespace !== undefined && { namespace: written.namespace || namespace }),
    ...(labels && { labels: without(labels, [APP_LABEL]) }),
    ...(annotations && { annotations: without(annotations, MARK_ANNOTATIONS) }),
  };
}

/**
 * Moves `stringData` to `data`. No field manager owns what `stringData` writes, so a removed key would stay for ever.
 */
function withEncodedSecret(object: KubeObject): KubeObject {
  if (!isKind(object, SECRET) || !isFields(object.stringData)) return object;
  const entries = Object.entries(object.stringData);
  // The rules report these mistakes.
  if (entries.some(([, text]) => typeof (text ?? "") !== "string") || !isFields(object.data ?? {})) return object;
  const encoded = entries.map(([key, text]) => [key, Buffer.from(String(text ?? "")).toString("base64")]);
  return { ...without(object, ["stringData"]), data: { ...fieldsAt(object, "data"), ...Object.fromEntries(encoded) } };
}
