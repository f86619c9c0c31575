import fc from "fast-check";
import { annotated, configMap, schedule, template } from "./objects.ts";

// Random histories of an app, for the tests that compare a sync with warm caches to one from scratch.
// A commit maps each path to its documents. A document is an object, or a text that breaks the file.

export const NAMES = ["alpha", "alphas", "beta", "gamma"];
/** No commit defines this template, but the cluster may hold it. */
export const EXTERNAL = "external";
/** No commit changes this template, but what it calls changes. */
export const QUIET = "quiet";
export const PLAIN = { calls: [], offers: "step", needsInput: false, seconds: 0 };

export const rarely = (usual, rare) =>
  fc.oneof({ arbitrary: fc.constant(usual), weight: 5 }, { arbitrary: fc.constant(rare), weight: 1 });

const name = fc.constantFrom(...NAMES);
const path = fc.tuple(fc.constantFrom("", "a/", "a/b/", "c/"), name).map(([folder, base]) => `${folder}${base}.yaml`);
const callee = fc.constantFrom(...NAMES, ...NAMES, EXTERNAL, "charted", "overlaid", "backup");

export const shape = fc.record({
  calls: fc.array(callee, { maxLength: 1 }),
  offers: rarely("step", "renamed"),
  needsInput: rarely(false, true),
  seconds: fc.nat(3),
  // A template that mounts a volume gets a warning, unless one of its callers declares the volume.
  volume: fc.constantFrom(undefined, undefined, "mounts", "declares"),
  annotations: fc.constantFrom(
    ...Array(5).fill({}),
    { "argocd.argoproj.io/sync-wave": "1" },
    { "kapp.k14s.io/versioned": "" },
    { "millrace.dev/change-group": "one", "millrace.dev/change-rule": "upsert after upserting two" },
    { "millrace.dev/change-group": "two", "millrace.dev/change-rule": "upsert after upserting one" },
  ),
});

export function templateOf(named, { calls, offers, needsInput, seconds, volume, annotations = {} }) {
  const steps = calls.map((called) => [{ name: "call", templateRef: { name: called, template: "step" } }]);
  const main = { name: "main", ...(steps.length > 0 ? { steps } : { suspend: {} }) };
  const inputs = needsInput ? { parameters: [{ name: "size" }] } : undefined;
  const container = { image: `alpine:3.${seconds}`, command: ["true"], volumeMounts: [{ name: "v", mountPath: "/v" }] };
  const work = volume === "mounts" ? { container } : { suspend: { duration: String(seconds) } };
  const volumes = volume === "declares" ? [{ name: "v", emptyDir: {} }] : undefined;
  return annotated(template(named, { volumes, templates: [main, { name: offers, inputs, ...work }] }), annotations);
}

/** Each turns several files into objects. `own` names the template that it yields, and `input` is its one setting. */
const BUILDS = {
  awx: (own, input) => ({
    "awx/projects.yml": [
      {
        controller_projects: [{ name: "Site", scm_type: "git", scm_url: `https://git.example.com/${input}.git` }],
        controller_inventories: [{ name: "Lab" }],
      },
    ],
    "awx/jobs.yml": [
      { controller_templates: [{ name: own ?? "backup", project: "Site", inventory: "Lab", playbook: "site.yml" }] },
    ],
  }),
  helm: (own, input) => ({
    "chart/Chart.yaml": [{ apiVersion: "v2", name: "chart", version: "1.0.0" }],
    "chart/values.yaml": [{ seconds: input }],
    "chart/templates/all.yaml": [templateOf(own ?? "charted", { ...PLAIN, seconds: "{{ .Values.seconds }}" })],
  }),
  kustomize: (own, input) => ({
    "base/kustomization.yaml": [{ resources: ["all.yaml"] }],
    "base/all.yaml": [templateOf(own ?? "overlaid", PLAIN)],
    "overlay/kustomization.yaml": [{ resources: ["../base"], commonAnnotations: { input: `is ${input}` } }],
  }),
};

const edit = (weight, type, fields) => ({ weight, arbitrary: fc.record({ type: fc.constant(type), ...fields }) });

/** `builds` names the keys of `BUILDS` to use, and `extras` are more objects that a commit may add to any file. */
export const changeWith = (builds, extras) =>
  fc.oneof(
    edit(8, "write", { name, shape, withSchedule: rarely(false, true), to: path }),
    edit(4, "add", { objects: fc.shuffledSubarray(extras, { minLength: 1, maxLength: 2 }), to: path }),
    edit(2, "remove", { name }),
    edit(2, "move", { name, to: path }),
    edit(1, "copy", { name, to: path }),
    edit(1, "rename", { name, as: name }),
    edit(1, "rename file", { at: fc.nat(), to: path }),
    edit(2, "delete file", { at: fc.nat() }),
    edit(1, "reverse file", { at: fc.nat() }),
    edit(1, "break", { at: fc.nat(), text: fc.constantFrom("{", "kind: X") }),
    edit(2, "repair", {}),
    edit(3, "build", { tool: fc.constantFrom(...builds), own: rarely(undefined, "beta"), input: fc.nat(2) }),
    edit(2, "revert", { back: fc.nat(4) }),
  );

export const FIRST_COMMIT = {
  ...Object.fromEntries(NAMES.map((named) => [`a/${named}.yaml`, [templateOf(named, PLAIN)]])),
  "b/quiet.yaml": [configMap("before"), templateOf(QUIET, { ...PLAIN, calls: ["alpha"] }), configMap("after")],
};

/** Returns the next commit. `history` holds the earlier ones, oldest first. */
export function withChange(commit, change, history) {
  const isNamed = (document) => document.kind === "WorkflowTemplate" && document.metadata.name === change.name;
  const mapDocuments = (map) =>
    Object.fromEntries(Object.entries(commit).map(([file, documents]) => [file, documents.flatMap(map)]));
  const append = (files, file, documents) => ({ ...files, [file]: [...(files[file] ?? []), ...documents] });
  const named = Object.values(commit).flat().filter(isNamed).slice(0, 1);
  const withoutNamed = mapDocuments((document) => (isNamed(document) ? [] : document));
  const paths = Object.keys(commit).filter((file) => file !== "b/quiet.yaml");
  const picked = paths[change.at % paths.length] ?? "none.yaml";
  const { [picked]: documents = [], ...otherFiles } = commit;
  switch (change.type) {
    case "write": {
      const written = templateOf(change.name, change.shape);
      const files = mapDocuments((document) => (isNamed(document) ? written : document));
      const nightly = change.withSchedule ? [schedule(`${change.name}-nightly`, change.name, { suspend: true })] : [];
      const added = [...(named.length > 0 ? [] : [written]), ...nightly];
      return added.length > 0 ? append(files, change.to, added) : files;
    }
    case "add":
      return append(commit, change.to, change.objects);
    case "remove":
      return withoutNamed;
    case "move":
      return append(withoutNamed, change.to, named);
    case "copy":
      return append(commit, change.to, named);
    case "rename":
      return mapDocuments((each) => (isNamed(each) ? { ...each, metadata: { name: change.as } } : each));
    case "rename file":
      return { ...otherFiles, [change.to]: documents };
    case "delete file":
      return otherFiles;
    case "reverse file":
      return { ...commit, [picked]: documents.toReversed() };
    case "break":
      return append(commit, picked, [change.text]);
    case "repair":
      return mapDocuments((document) => (typeof document === "string" ? [] : document));
    case "build":
      return { ...commit, ...BUILDS[change.tool](change.own, change.input) };
    default:
      return history.at(-1 - (change.back % history.length));
  }
}

/** Returns the text of each file of a commit. */
export function textsOf(commit) {
  const textOf = (document) => (typeof document === "string" ? document : JSON.stringify(document));
  return Object.fromEntries(
    Object.entries(commit).map(([file, documents]) => [file, documents.map(textOf).join("\n---\n")]),
  );
}
