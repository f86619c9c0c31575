import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { referencesOf } from "../../../src/app-index/references.ts";
import { BUILT_IN_FIELDS } from "../../../src/argo/field-table.ts";
import { mayMatch } from "../../../src/argo/known-values.ts";
import { UNKNOWN } from "../../../src/argo/mentions.ts";
import { findAffected } from "../../../src/plan/affected.ts";
import { planPrune } from "../../../src/plan/prune.ts";
import { NO_FACTS } from "../../../src/reconcile/guards/prune-facts.ts";
import * as make from "../../support/objects.ts";
import { APP, byKey, desiredMap, desiredOf, liveOf } from "./manifests.ts";

const { annotated, configMap, template } = make;
const ARGO = "argoproj.io/v1alpha1";
const secret = (name) => make.secret(name, {});
const account = (name, rest = {}) => make.object("v1", "ServiceAccount", name, rest);
const parameters = (values) => ({ parameters: Object.entries(values).map(([name, value]) => ({ name, value })) });
const only = (inner, spec = {}) => template("user", { templates: [{ name: "main", ...inner }], ...spec });
const calling = (name, rest = {}) => ({ steps: [[{ name: "a", templateRef: { name, template: "main" }, ...rest }]] });
const mounting = (name, rest = {}) => ({ volumes: [{ name: "v", configMap: { name, ...rest } }] });
const named = (object) =>
  [
    ...new Set(
      referencesOf(object).map(({ kind, namespace, name }) => `${kind} ${namespace}${namespace && "/"}${name}`),
    ),
  ].sort();

/** An object in the app's namespace that belongs to no app. */
function foreign(object, ...owners) {
  const ownerReferences = owners.map(({ kind, metadata: { name, uid } }) => ({ kind, name, uid, controller: true }));
  const metadata = { namespace: APP.namespace, uid: `${object.kind} ${object.metadata.name}`, ...object.metadata };
  return { ...object, metadata: owners.length > 0 ? { ...metadata, ownerReferences } : metadata };
}
const run = (spec, status = {}) => foreign(make.object(ARGO, "Workflow", "run", { spec, status }));
const pod = (name, spec, status = {}) => make.object("v1", "Pod", name, { spec, status });

/** The members that left and are not deleted, each with the reason. */
function kept(wanted, leaving, { liveConsumers = [], dependents = [], before = wanted, ...rest } = {}) {
  const members = byKey([...before, ...leaving].map((object) => liveOf(object)));
  const facts = { ...NO_FACTS, liveConsumers, dependents };
  const { held, orphans } = planPrune({
    app: APP,
    desired: desiredMap(wanted),
    members,
    facts,
    confirmed: false,
    ...rest,
  });
  return [
    ...held.map(({ object, reason }) => `${reason} ${object.metadata.name}`),
    ...orphans.map(({ metadata }) => `orphan ${metadata.name}`),
  ].sort();
}

describe("the table of references", () => {
  test("finds every field of Argo's schema that names a Secret, ConfigMap, account or claim", () => {
    const { shapes, kinds } = BUILT_IN_FIELDS;
    const NAMING =
      /((Secret|SecretRef|[cC]onfigMap|\.secretRef|configMapRef|(secret|configMap)KeyRef|imagePullSecrets\.0|\.secret)\.name|\.(secretName|claimName|serviceAccountName)|Ref\.configMap)$/;
    const pathsIn = (index, path) => {
      const { fields = {}, items, values } = shapes[index];
      const children = [...Object.entries(fields), [0, items], ["any", values]].filter(([, at]) => at !== undefined);
      return children.length > 0 ? children.flatMap(([step, at]) => pathsIn(at, [...path, step])) : [path];
    };
    const paths = pathsIn(kinds.WorkflowTemplate, ["spec"]).filter((path) => NAMING.test(path.join(".")));
    const missed = paths.filter((path) => {
      const { spec } = path.reduceRight((value, step) => (step === 0 ? [value] : { [step]: value }), "wanted");
      return !referencesOf({ ...template("user"), spec }).some(({ name }) => name === "wanted");
    });
    expect(paths.length).toBeGreaterThan(500);
    expect(missed.map((path) => path.join("."))).toEqual([]);
  });

  const manifest = (text, rest = {}) => ({ resource: { action: "create", manifest: text, ...rest } });
  const child = (spec) => `apiVersion: ${ARGO}\nkind: Workflow\nmetadata: {generateName: {{workflow.name}}-}\n${spec}`;
  const sensor = (argoWorkflow) =>
    make.object(ARGO, "Sensor", "s", { spec: { triggers: [{ template: { argoWorkflow } }] } });
  test.each([
    [
      "a workflow parameter",
      only(calling("a-{{workflow.parameters.x}}"), { arguments: parameters({ x: "b" }) }),
      ["WorkflowTemplate a-b"],
    ],
    [
      "items",
      only(calling("{{item.x}}", { withItems: [{ x: "a" }, { x: "b" }] })),
      ["WorkflowTemplate a", "WorkflowTemplate b"],
    ],
    [
      "a list in a parameter",
      only(calling("{{item}}", { withParam: "{{workflow.parameters.x}}" }), { arguments: parameters({ x: '["a"]' }) }),
      ["WorkflowTemplate a"],
    ],
    [
      "a choice",
      only(calling("{{= workflow.parameters.x == 'y' ? 'a' : 'b' }}")),
      ["WorkflowTemplate a", "WorkflowTemplate b"],
    ],
    ["an output", only(calling("a-{{steps.x.outputs.result}}")), [`WorkflowTemplate a-${UNKNOWN}`]],
    [
      "a patch",
      only({ podSpecPatch: '{"serviceAccountName": "a", "priority": {{inputs.parameters.x}}}' }),
      ["ServiceAccount a"],
    ],
    ["a manifest with tags", only(manifest(child("spec: {workflowTemplateRef: {name: a}}"))), ["WorkflowTemplate a"]],
    [
      "a manifest in a parameter",
      only({
        inputs: parameters({ m: child("spec: {serviceAccountName: a}") }),
        ...manifest("{{inputs.parameters.m}}"),
      }),
      ["ServiceAccount a"],
    ],
    [
      "a manifest that is read",
      only(manifest("{apiVersion: v1, kind: Secret, metadata: {name: a}}", { action: "get" })),
      ["Secret a"],
    ],
    ["a manifest that is deleted", only(manifest(child("spec: {serviceAccountName: a}"), { action: "delete" })), []],
    [
      "a tag in a manifest's text",
      only(manifest("apiVersion: v1\nkind: ConfigMap\ndata:\n  a: |\n    {{steps.x.outputs.result}}\n")),
      [],
    ],
    [
      "a shared semaphore",
      only({ synchronization: { semaphores: [{ namespace: "n", configMapKeyRef: { name: "a" } }] } }),
      ["ConfigMap n/a"],
    ],
    ["the default repository", only({ outputs: { artifacts: [{ name: "a" }] } }), ["ConfigMap artifact-repositories"]],
    ["an agent's token", only({ http: { url: "x" } }), ["Secret default.service-account-token"]],
    [
      "a Sensor's source",
      sensor({ operation: "submit-from", source: { resource: make.inNamespace(template("a"), "n") } }),
      ["WorkflowTemplate n/a"],
    ],
    ["a Sensor's arguments", sensor({ args: ["--from", "workflowtemplate/a"] }), ["WorkflowTemplate a"]],
    [
      "a Sensor's default",
      sensor({
        source: { resource: make.workflow("w", "a") },
        parameters: [{ src: { value: "-b" }, operation: "append", dest: "spec.workflowTemplateRef.name" }],
      }),
      ["WorkflowTemplate a", "WorkflowTemplate a-b"],
    ],
    ...[
      [{ count: "2" }, ["0", "1"]],
      [{ start: 9, count: "{{workflow.parameters.n}}", format: "x%02d" }, ["x09", "x10"]],
      [{ start: "11", end: "10", format: "%x" }, ["a", "b"]],
      [{ count: "{{steps.x.outputs.result}}", format: "x%d" }, [`x${UNKNOWN}`]],
    ].map(([withSequence, items]) => [
      `the sequence ${JSON.stringify(withSequence)}`,
      only(calling("part-{{item}}", { withSequence }), { arguments: parameters({ n: "2" }) }),
      items.map((item) => `WorkflowTemplate part-${item}`),
    ]),
    [
      "an operator's resource in a manifest",
      only(manifest("apiVersion: a.io/v1\nkind: Spark\nspec: {driver: {serviceAccount: a}}")),
      ["ServiceAccount a"],
    ],
    [
      "an operator's own names for fields",
      make.widget("example.com", "w", {
        spec: {
          sparkConfigMap: "a",
          imagePullSecrets: ["b"],
          driver: { serviceAccount: "c", secrets: [{ name: "d" }], envSecretKeyRefs: { X: { name: "e", key: "k" } } },
          storage: { existingClaim: "f", name: "other" },
        },
      }),
      ["ConfigMap a", "PersistentVolumeClaim f", "Secret b", "Secret d", "Secret e", "ServiceAccount c"],
    ],
    [
      "an EventSource",
      make.object(ARGO, "EventSource", "e", { spec: { github: { x: { apiToken: { name: "a", key: "k" } } } } }),
      ["Secret a"],
    ],
    [
      "a StatefulSet",
      make.object("apps/v1", "StatefulSet", "db", {
        spec: { replicas: 2, volumeClaimTemplates: [{ metadata: { name: "d" } }] },
      }),
      ["PersistentVolumeClaim d-db-0", "PersistentVolumeClaim d-db-1"],
    ],
    [
      "an Ingress",
      make.object("networking.k8s.io/v1", "Ingress", "i", { spec: { tls: [{ secretName: "a" }] } }),
      ["Secret a"],
    ],
    [
      "an operator's resource",
      make.widget("example.com", "w", { spec: { auth: [{ secretRef: { name: "a" } }] } }),
      ["Secret a"],
    ],
  ])("reads %s", (_, object, expected) => {
    expect(named(object)).toEqual(expected);
  });

  test.each([
    "  {{steps.x.outputs.result}}\n  workflowTemplateRef: {name: a}",
    "  workflowTemplateRef: {name: a}\n  volumes: {{steps.x.outputs.result}}",
  ])("reads what it can of a manifest whose fields come from an output", (spec) => {
    expect(named(only(manifest(child(`spec:\n${spec}`))))).toEqual(
      expect.arrayContaining(["WorkflowTemplate a", `Secret ${UNKNOWN}`]),
    );
  });

  test("does not take an unknown patch for the name of a template", () => {
    const kinds = referencesOf(only({ podSpecPatch: "{{steps.x.outputs.result}}" })).map(({ kind }) => kind);
    expect(kinds).toEqual(["ConfigMap", "Secret", "ServiceAccount", "PersistentVolumeClaim"]);
  });

  test("ends a recursion whose argument keeps growing", () => {
    const again = { name: "a", template: "main", arguments: parameters({ x: "{{inputs.parameters.x}}a" }) };
    const object = only({ inputs: parameters({ x: "a" }), steps: [[again]], ...mounting("{{inputs.parameters.x}}") });
    expect(named(object)).toEqual(expect.arrayContaining(["ConfigMap aaa", `ConfigMap ${UNKNOWN}`]));
  });

  test("copes with any value in any object", () => {
    const key = fc.constantFrom(
      "templates",
      "steps",
      "templateRef",
      "name",
      "inline",
      "resource",
      "manifest",
      "podSpecPatch",
      "withParam",
      "arguments",
      "parameters",
      "entrypoint",
      "triggers",
      "template",
      "k8s",
      "source",
    );
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 7 },
        fc.constantFrom(null, 1, 2n ** 60n, "main", "{{item}}", "{{", "a: [", UNKNOWN),
        fc.array(tie("value"), { maxLength: 2 }),
        fc.dictionary(key, tie("value"), { maxKeys: 4 }),
      ),
    }));
    const property = fc.property(fc.constantFrom("Workflow", "Sensor", "Rollout"), value, (kind, spec) =>
      referencesOf(make.object(ARGO, kind, "a", { spec })).every(({ name }) => typeof name === "string" && name !== ""),
    );
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("matches a pattern as a regular expression would", () => {
    const text = fc.stringMatching(/^[ab]{0,4}$/);
    const property = fc.property(
      fc.array(text, { minLength: 1, maxLength: 3 }),
      fc.stringMatching(/^[ab]{0,7}$/),
      (pieces, name) => mayMatch(pieces.join(UNKNOWN), name) === new RegExp(`^${pieces.join(".*")}$`).test(name),
    );
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  test("tells what a changed ConfigMap reaches", () => {
    const binding = make.object(ARGO, "WorkflowEventBinding", "hook", {
      spec: { submit: { workflowTemplateRef: { name: "user" } } },
    });
    const [changed, ...all] = [configMap("a"), only(mounting("a")), binding].map((object) => desiredOf(object).object);
    expect(findAffected([changed], all, new Date())).toMatchObject([{ affects: [{ name: "user" }, { name: "hook" }] }]);
  });
});

describe("pruning", () => {
  const maps = [configMap("a"), configMap("b")];

  test("follows a value from a schedule through templates, and from a ConfigMap", () => {
    const cron = make.schedule("cron", "", {
      workflowSpec: { workflowTemplateRef: { name: "outer" }, arguments: parameters({ x: "a" }) },
    });
    const outer = template("outer", {
      templates: [{ name: "main", ...calling("user", { arguments: parameters({ y: "{{workflow.parameters.x}}" }) }) }],
    });
    const inner = (input) =>
      only({ inputs: { parameters: [{ name: "y", ...input }] }, ...mounting("{{inputs.parameters.y}}") });
    expect(kept([cron, outer, inner({})], maps)).toEqual(["in-use a"]);
    const valueFrom = { configMapKeyRef: { name: "choice", key: "k" } };
    expect(kept([inner({ valueFrom }), configMap("choice", { k: "b" })], maps)).toEqual(["in-use b"]);
  });

  const byParameter = only(mounting("{{workflow.parameters.x}}"), { arguments: { parameters: [{ name: "x" }] } });

  test.each([
    ['"a"', ["a"]],
    ["payload.big ? 'a' : payload.small ? ('b') : payload.name", ["a", "b"]],
    ["payload?.name ?? 'b'", ["b"]],
    ["'a' + (payload.x == 'b' ? '-b' : '')", ["a", "a-b"]],
    ["payload['a']", []],
    ["'a' + payload.x", []],
    ["'a", []],
  ])("follows an event binding's argument %s", (event, names) => {
    const submit = {
      workflowTemplateRef: { name: "user" },
      arguments: { parameters: [{ name: "x", valueFrom: { event } }] },
    };
    const binding = make.object(ARGO, "WorkflowEventBinding", "hook", { spec: { submit } });
    expect(kept([binding, byParameter], [...maps, configMap("a-b")])).toEqual(names.map((name) => `in-use ${name}`));
  });

  const submitted = make.workflow("w", "user");
  const setting = (prefix, src = { value: "a" }) => [
    { src: { value: "x" }, dest: `${prefix}spec.arguments.parameters.0.name` },
    { src, dest: `${prefix}spec.arguments.parameters.0.value` },
  ];
  test.each([
    ["parameters", { source: { resource: submitted }, parameters: setting("") }],
    ["constant template", { source: { resource: submitted }, parameters: setting("", { dataTemplate: "a" }) }],
    ["parameters for an inline source", { source: { inline: JSON.stringify(submitted) }, parameters: setting("") }],
    ["trigger's parameters", { source: { resource: submitted } }, setting("argoWorkflow.source.resource.")],
    ["flags", { source: { resource: submitted }, args: ["-p", "x=a"] }],
    ["flags with --from", { args: ["--from=workflowtemplate/user", "--parameter=x=a"] }],
    [
      "flags for submit-from",
      { operation: "submit-from", source: { resource: template("user") }, args: ["-p", "x=a"] },
    ],
  ])("follows a Sensor's %s", (_, argoWorkflow, parameters = []) => {
    const sensor = make.object(ARGO, "Sensor", "s", {
      spec: { triggers: [{ template: { argoWorkflow }, parameters }] },
    });
    expect(kept([sensor, byParameter], maps)).toEqual(["in-use a"]);
  });

  test("holds what an unknown name might match, and what is optional, only during a run", () => {
    const user = only({
      volumes: [...mounting("big-{{steps.x.outputs.result}}").volumes, ...mounting("a", { optional: true }).volumes],
    });
    const leaving = [...maps, configMap("big-one"), secret("big-two")];
    const during = (phase) => ({
      liveConsumers: [run({ entrypoint: "go", templates: [{ name: "go", ...calling("user") }] }, { phase })],
    });
    expect(kept([user], leaving, during("Running"))).toEqual(["in-use a", "in-use big-one"]);
    expect(kept([user], leaving, during("Succeeded"))).toEqual([]);
  });

  test("goes by the copies that a run has stored", () => {
    const stored = {
      entrypoint: "main",
      arguments: parameters({ x: "a" }),
      templates: [{ name: "main", ...calling("user") }],
    };
    const storedTemplates = { "namespaced/user/main": { name: "main", ...mounting("{{workflow.parameters.x}}") } };
    const running = run(
      { workflowTemplateRef: { name: "base" } },
      { storedWorkflowTemplateSpec: stored, storedTemplates },
    );
    expect(kept([template("base"), template("user")], maps, { liveConsumers: [running] })).toEqual(["in-use a"]);
  });

  test("looks for what a cluster template mounts where it is called", () => {
    const templates = [
      { name: "main", ...mounting("a") },
      { name: "unused", ...mounting("b") },
    ];
    const shared = make.object(ARGO, "ClusterWorkflowTemplate", "shared", { spec: { templates } });
    const steps = [[{ name: "a", templateRef: { name: "shared", template: "main", clusterScope: true } }]];
    const running = run({ entrypoint: "main", templates: [{ name: "main", steps }] });
    expect(kept([], maps, { liveConsumers: [shared, running] })).toEqual(["in-use a"]);
    expect(kept([], maps, { liveConsumers: [shared, make.inNamespace(running, "other")] })).toEqual([]);
  });

  test("keeps the Secrets of an artifact repository in use", () => {
    const repository = configMap("store", { k: "s3:\n  accessKeySecret: {name: keys, key: k}\n" });
    const user = template("user", { artifactRepositoryRef: { configMap: "store", key: "k" } });
    expect(kept([user], [repository, secret("keys"), secret("idle")])).toEqual(["in-use keys", "in-use store"]);
  });

  test("keeps an account's rights while it is held, and revokes those of one that remains", () => {
    const rbac = (kind, name, rest = {}) => make.object("rbac.authorization.k8s.io/v1", kind, name, rest);
    const binding = rbac("RoleBinding", "binding", {
      roleRef: { kind: "Role", name: "role" },
      subjects: [{ kind: "ServiceAccount", name: "runner" }],
    });
    const runner = account("runner", { imagePullSecrets: [{ name: "pull" }] });
    const rest = [binding, rbac("Role", "role"), secret("pull")];
    const liveConsumers = [run({ serviceAccountName: "runner" })];
    expect(kept([], [runner, ...rest], { liveConsumers })).toEqual(
      ["binding", "pull", "role", "runner"].map((name) => `in-use ${name}`),
    );
    expect(kept([runner], rest, { liveConsumers })).toEqual(["in-use pull"]);
    expect(kept([], [runner, ...rest])).toEqual([]);
  });

  test("does not count the pods that the commit replaces, until it is applied", () => {
    const web = (name, spec = {}) => {
      const deployment = make.deployment("web", { pod: mounting(name) });
      return { ...deployment, spec: { ...deployment.spec, ...spec } };
    };
    const set = foreign(make.object("apps/v1", "ReplicaSet", "web-1", { spec: web("a").spec }), liveOf(web("a")));
    const child = foreign(pod("web-1-x", mounting("a")), set);
    child.metadata.labels = { "pod-template-hash": "1" };
    const [before, leaving, liveConsumers] = [[web("a")], [maps[0]], [set, child]];
    expect(kept([web("b")], leaving, { before, liveConsumers })).toEqual([]);
    expect(kept([web("b")], leaving, { before, liveConsumers: [child] })).toEqual([]);
    expect(kept([], [web("a"), ...leaving], { liveConsumers })).toEqual([]);
    expect(kept([web("b", { paused: true })], leaving, { before, liveConsumers })).toEqual(["in-use a"]);
    expect(kept([web("b")], leaving, { liveConsumers })).toEqual(["in-use a"]);
    const finished = foreign(pod("done", mounting("a"), { phase: "Succeeded" }));
    expect(
      kept([web("b")], leaving, { liveConsumers: [{ ...set, spec: { ...set.spec, replicas: 0 } }, finished] }),
    ).toEqual([]);
  });

  test("does not count a workload that goes with its operator's resource", () => {
    const widget = make.widget("example.com", "w");
    const revision = foreign(make.object("example.com/v1", "Revision", "r"), liveOf(widget));
    const web = foreign(make.deployment("web", { pod: mounting("a") }), revision);
    const facts = { liveConsumers: [web], dependents: [revision, web] };
    expect(kept([], [widget, maps[0]], facts)).toEqual([]);
    expect(kept([widget], [maps[0]], facts)).toEqual(["in-use a"]);
  });

  test("lets go of what a kept object needs when the app is deleted, and asks where Argo CD would", () => {
    const option = (object, value) => annotated(object, { "argocd.argoproj.io/sync-options": value });
    const all = [option(only(mounting("a")), "Delete=false"), maps[0], option(maps[1], "Delete=confirm")];
    expect(kept([], all, { isAppDeletion: true })).toEqual(["needs-consent b", "orphan a", "orphan user"]);
    expect(kept([], all, { isAppDeletion: true, confirmed: true })).toEqual(["orphan a", "orphan user"]);
    expect(kept([], all)).toEqual([]);
  });

  test("asks for an owner what it would ask for its dependents", () => {
    const [one, two] = ["one", "two"].map((name) => make.widget("example.com", name));
    const middle = foreign(configMap("middle"), liveOf(one));
    const chain = { dependents: [middle, foreign(make.claim("data"), middle)] };
    expect(kept([], [one], chain)).toEqual(["needs-consent one"]);
    expect(kept([], [one], { ...chain, confirmed: true })).toEqual([]);
    expect(kept([], [annotated(one, { "millrace.dev/prune": "allow" })], chain)).toEqual([]);
    const shared = { dependents: [foreign(make.claim("data"), liveOf(one), liveOf(two))] };
    expect(kept([two], [one], shared)).toEqual([]);
    expect(kept([], [one, two], shared)).toEqual(["needs-consent one", "needs-consent two"]);
    for (const child of [annotated(secret("s"), { "helm.sh/resource-policy": "keep" }), liveOf(maps[0])]) {
      expect(kept(maps, [one], { dependents: [foreign(child, liveOf(one))], confirmed: true })).toEqual(["in-use one"]);
    }
    const worker = foreign(pod("worker", {}), liveOf(one));
    expect(kept([], [one], { dependents: [worker, foreign(make.claim("scratch"), worker)] })).toEqual([]);
  });
});
