import { type FieldPath, isFields } from "../../lib/fields.ts";

/** `objects` and `plugins` are YAML files or folders with a kustomization; `patch` is YAML; `data` is anything. */
export type Role = "objects" | "plugins" | "patch" | "data";

export interface Reference {
  readonly path: FieldPath;
  readonly target: string;
  readonly role: Role;
}

type Places = readonly (readonly [pattern: string, role: Role])[];

const IN_KUSTOMIZATION: Places = [
  ["resources.*", "objects"],
  ["bases.*", "objects"],
  ["components.*", "objects"],
  ["generators.*", "plugins"],
  ["transformers.*", "plugins"],
  ["validators.*", "plugins"],
  ["patches.*", "patch"],
  ["patches.*.path", "patch"],
  ["patchesjson6902.*.path", "patch"],
  ["patchesstrategicmerge.*", "patch"],
  ["replacements.*.path", "patch"],
  ["configurations.*", "patch"],
  ["crds.*", "data"],
  ["openapi.path", "data"],
  ...["configmapgenerator", "secretgenerator"].flatMap(
    (generator): Places => ["files.*", "envs.*", "env"].map((field) => [`${generator}.*.${field}`, "data"]),
  ),
];

/** These are the paths in the configuration of a built-in generator or transformer. */
const IN_PLUGIN: Places = [
  ["path", "patch"],
  ["paths.*", "patch"],
  ["replacements.*.path", "patch"],
  ["targetfilepath", "patch"],
  ["files.*", "data"],
  ["envs.*", "data"],
  ["env", "data"],
];

/** Returns every file or folder that kustomize would open for a kustomization or a plug-in's configuration. */
export function referencesIn(value: unknown, kind: "kustomization" | "plugin"): Reference[] {
  return (kind === "plugin" ? IN_PLUGIN : IN_KUSTOMIZATION).flatMap(([pattern, role]) =>
    textsAt(value, pattern.split("."), []).map(({ path, text }) => ({
      path,
      role,
      target: pattern.endsWith("files.*") ? text.slice(text.indexOf("=") + 1) : text,
    })),
  );
}

/** Go matches field names in any case, and takes "ſ" for "s". */
export function foldKey(key: string): string {
  return key.toUpperCase().toLowerCase();
}

function textsAt(value: unknown, [step, ...rest]: string[], path: FieldPath): { path: FieldPath; text: string }[] {
  if (step === undefined) return typeof value === "string" && value !== "" ? [{ path, text: value }] : [];
  if (step === "*") return Array.isArray(value) ? value.flatMap((item, at) => textsAt(item, rest, [...path, at])) : [];
  const keys = isFields(value) ? Object.entries(value).filter(([key]) => foldKey(key) === step) : [];
  return keys.flatMap(([key, item]) => textsAt(item, rest, [...path, key]));
}

/** A patch or a plug-in's configuration may be written where its file's name would be. */
export function isInline({ target, role }: Reference): boolean {
  return (role === "patch" || role === "plugins") && /\n|: |^\s*\{/.test(target);
}

export function isRemote(target: string): boolean {
  return /^\s*([a-z][a-z\d+.-]*:(\/|:)|https?:|[\w.-]+@[\w.-]+:)/i.test(target);
}
