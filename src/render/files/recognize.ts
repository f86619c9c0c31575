import { distance } from "fastest-levenshtein";
import { type Fields, fieldsAt, isFields, listAt, textAt } from "../../lib/fields.ts";
import { groupOf } from "../../model/object.ts";

const API_VERSION = /^([a-z\d.-]+\/)?v\d+((alpha|beta)\d+)?$/;

/** Other tools' configuration files look like manifests, but no cluster serves these groups. */
const TOOL_GROUPS = new Set([
  "backstage.io",
  "eksctl.io",
  "k3d.io",
  "kapp.k14s.io",
  "kbld.k14s.io",
  "kind.x-k8s.io",
  "kustomize.config.k8s.io",
  "skaffold",
  "vendir.k14s.io",
]);

/** This errs towards yes, because an object whose file is ignored gets pruned. */
export function isMeantAsManifest(value: unknown): boolean {
  if (typeof value === "string") return /\bapiVersion\b/.test(value) && /\bkind\b/.test(value);
  if (Array.isArray(value)) return value.some(hasType);
  if (!isFields(value)) return false;
  return hasType(value) || listAt(value, "items").some(hasType) || hasPartsOfManifest(value);
}

function hasPartsOfManifest(value: Fields): boolean {
  const version = value[keyLike(value, "apiVersion") ?? "apiVersion"];
  const kind = value[keyLike(value, "kind") ?? "kind"];
  // A chart's or an Operator's own `apiVersion: v2` comes with a name beside it.
  const hasVersion =
    typeof version === "string" && API_VERSION.test(version) && !("name" in value && "version" in value);
  const hasKind = typeof kind === "string" && /^[A-Z]/.test(kind);
  const hasName = ["name", "generateName"].some((field) => field in fieldsAt(value, keyLike(value, "metadata") ?? ""));
  const hasBody = ["spec", "data", "stringData"].some((field) => field in value);
  if (hasVersion || (hasKind && Object.keys(value).length === 1)) return true;
  return (
    [version !== undefined, hasKind || (kind !== undefined && hasName), hasName, hasBody].filter(Boolean).length > 1
  );
}

/** Such a document gets a warning, but does not reject the commit. */
export function resemblesManifest(value: unknown): boolean {
  if (!isFields(value)) return false;
  return textAt(value, "metadata", "name") !== undefined || isFields(value.spec) || Object.values(value).some(hasType);
}

export function isToolConfiguration(value: Fields): boolean {
  const local = textAt(value, "metadata", "annotations", "config.kubernetes.io/local-config");
  return TOOL_GROUPS.has(groupOf(textAt(value, "apiVersion") ?? "")) || local === "true";
}

/** Returns the key, or a misspelling of it. */
export function keyLike(fields: Fields, name: string): string | undefined {
  if (Object.hasOwn(fields, name)) return name;
  return Object.keys(fields).find((key) => isLike(key, name));
}

function isLike(key: string, name: string): boolean {
  if (Math.abs(key.length - name.length) > 2) return false;
  const [found, wanted] = [key.toLowerCase(), name.toLowerCase()];
  if (distance(found, wanted) <= (wanted.length > 4 ? 2 : 1)) return true;
  const sorted = (text: string): string => [...text].sort().join("");
  return found.length === wanted.length && found.includes(wanted.charAt(0)) && sorted(found) === sorted(wanted);
}

function hasType(value: unknown): boolean {
  return textAt(value, "apiVersion") !== undefined && textAt(value, "kind") !== undefined;
}

/** A document is parsed in one go, at a few megabytes a second, and nothing else in the process runs meanwhile. */
const LARGE = 1024 * 1024;
const MANIFEST_FIELDS = ["apiVersion", "kind", "metadata", "spec"];
/** Matches each line that starts in the first column, except for comments and list items. */
const OUTERMOST_LINE = /^(?!-\s)[^\s#].*/gm;
const KEY = /^["']?([\p{L}\p{N}_$/.][^:"'\\]{0,1000}?) ?["']?:(?:\s|$)/u;

/** Returns whether a file is large and clearly holds no manifest, not even a broken one, so it need not be parsed. */
export function isLargeData(text: string): boolean {
  if (text.length <= LARGE) return false;
  if (/^\s*[{[]/.test(text)) return isJsonData(text);
  return !/\bapiVersion\b/i.test(text) && text.split(/^---[ \t]*$/m).every(hasOnlyOtherKeys);
}

function isJsonData(text: string): boolean {
  try {
    const value: unknown = JSON.parse(text);
    return !isMeantAsManifest(value) && !resemblesManifest(value);
  } catch {
    return false;
  }
}

/** Returns false if the document's top-level keys cannot be told from its lines. */
function hasOnlyOtherKeys(document: string): boolean {
  if (/^([ \t\ufeff]*)[^\s#]/m.exec(document)?.[1]) return false;
  for (const [line] of document.matchAll(OUTERMOST_LINE)) {
    const key = KEY.exec(line)?.[1]?.trim();
    if (!key || MANIFEST_FIELDS.some((name) => isLike(key, name))) return false;
  }
  return true;
}
