import * as make from "../../support/objects.ts";

// Kinds of object, each with the optional fields that git, a tool or a person may set. A step such as `{ name: "A" }`
// chooses the item of a list that has those values.

export const GROUP = "pasts.example.com";

const field = (path, values, byDefault = undefined) => ({ path, values, byDefault });
const texts = (...path) => field(path, ["one", "two", "three"]);
const metadata = [texts("metadata", "labels", "team"), texts("metadata", "annotations", "example.com/note")];
const encoded = (key) => field(["data", key], ["b25l", "dHdv", "dGhyZWU="]);
const pod = ["spec", "template", "spec"];
const main = [...pod, "containers", { name: "main" }];

/** Their values exclude each other, so one that is merged into another makes the object invalid. */
const clashing = (path, values) => ({ ...field(path, values), clashes: true });

const workload = [
  ...metadata,
  field(["spec", "minReadySeconds"], [1, 2]),
  texts("spec", "template", "metadata", "annotations", "example.com/pod"),
  texts(...pod, "serviceAccountName"),
  field([...pod, "terminationGracePeriodSeconds"], [1, 2], 30),
  field([...pod, "securityContext", "runAsUser"], [1000, 2000]),
  field([...pod, "securityContext", "fsGroup"], [1000, 2000]),
  field([...pod, "containers", { name: "sidecar" }, "image"], ["sidecar:1", "sidecar:2"]),
  field([...main, "args"], [["a"], ["b", "c"]]),
  texts(...main, "env", { name: "A" }, "value"),
  texts(...main, "env", { name: "B" }, "value"),
  field([...main, "resources", "limits", "cpu"], ["1", "2"]),
  field([...main, "resources", "limits", "memory"], ["1Gi", "2Gi"]),
  field([...main, "ports", { containerPort: 80 }, "name"], ["web", "www"]),
  clashing([...main, "livenessProbe"], [{ httpGet: { port: 80 } }, { tcpSocket: { port: 80 } }]),
  clashing(
    [...pod, "volumes", { name: "files" }],
    [
      { name: "files", configMap: { name: "elsewhere" } },
      { name: "files", secret: { secretName: "elsewhere" } },
    ],
  ),
];

const argoSpec = (...path) => [
  ...metadata,
  { ...field([...path, "parallelism"], [1, 2]), isExact: true },
  { ...texts(...path, "podMetadata", "labels", "team"), isExact: true },
  { ...texts(...path, "serviceAccountName"), isExact: true },
];

export const KINDS = [
  { base: (name) => make.configMap(name), fields: [...metadata, texts("data", "a"), texts("data", "b.txt")] },
  { base: (name) => make.object("v1", "Secret", name), fields: [...metadata, encoded("a"), encoded("b")] },
  { base: (name) => make.deployment(name), fields: workload },
  { base: (name) => make.statefulSet(name), fields: workload },
  {
    base: (name) => make.service(name, { ports: [{ name: "http", port: 80 }] }),
    fields: [
      ...metadata,
      field(["spec", "publishNotReadyAddresses"], [true]),
      field(["spec", "ports", { port: 80 }, "targetPort"], [8080, 8081], 80),
      field(["spec", "ports", { port: 9090 }, "name"], ["metrics", "stats"]),
    ],
  },
  {
    base: (name) => make.widget(GROUP, name),
    fields: [...metadata, texts("spec", "colour"), texts("spec", "lid", "shape"), texts("spec", "lid", "make")],
  },
  { base: (name) => make.template(name), fields: argoSpec("spec") },
  {
    base: (name) => make.schedule(name, "", { workflowSpec: make.template("").spec }),
    fields: argoSpec("spec", "workflowSpec"),
  },
];

const matches = (step) => (item) => Object.entries(step).every(([key, value]) => item[key] === value);

export const read = (object, path) =>
  path.reduce((value, step) => (typeof step === "string" ? value?.[step] : value?.find(matches(step))), object);

export function set(object, [step, ...rest], value) {
  let key = step;
  if (typeof step !== "string") {
    key = object.findIndex(matches(step));
    if (key < 0) key = object.push({ ...step }) - 1;
  }
  if (rest.length === 0) object[key] = structuredClone(value);
  else set((object[key] ??= typeof rest[0] === "string" ? {} : []), rest, value);
}

/** `values` maps fields to their values. */
export function build(kind, name, values) {
  const object = kind.base(name);
  for (const [{ path }, value] of values) set(object, path, value);
  return object;
}
