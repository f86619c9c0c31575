import { expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { newApp, opsOf } from "../support/app.ts";
import { eventually, serviceAccount } from "../support/cluster.ts";
import * as make from "../support/objects.ts";

const { configMap, template } = make;
const kept = configMap("kept");
const heldOf = ({ held }) => held.map(({ name, reason }) => `${name} ${reason}`).sort();
const reading = (name) => ({ envFrom: [{ configMapRef: { name } }] });

test.concurrent("a run keeps its semaphore and the template that a parameter names, until it ends", async () => {
  const app = await newApp();
  const templateRef = { name: "{{workflow.parameters.flavour}}", template: "main" };
  const nightly = (limits, flavour) => [
    configMap(limits, { slots: "1" }),
    template(flavour),
    template("nightly", {
      arguments: { parameters: [{ name: "flavour", value: flavour }] },
      templates: [
        { name: "main", steps: [[{ name: "gate", template: "gate" }], [{ name: "work", template: "work" }]] },
        { name: "gate", suspend: {} },
        {
          name: "work",
          synchronization: { semaphores: [{ configMapKeyRef: { name: limits, key: "slots" } }] },
          steps: [[{ name: "build", templateRef }]],
        },
      ],
    }),
  ];
  await app.deploy(nightly("limits-a", "small"));
  const run = await app.create(make.workflow("run", "nightly"));
  await eventually(async () => JSON.stringify((await app.find(run)).status ?? {}).includes('"Suspend"'));
  expect(heldOf(await app.deploy(nightly("limits-b", "large")))).toEqual(["limits-a in-use", "small in-use"]);
  await app.patch(run, { spec: { shutdown: "Terminate" } });
  await eventually(async () => (await app.find(run)).status.phase === "Failed");
  expect(opsOf(await app.deploy(nightly("limits-b", "large")))).toEqual([
    "delete ConfigMap limits-a",
    "delete WorkflowTemplate small",
  ]);
});

test.concurrent("a rollout frees its old ConfigMap in the same sync, and others' objects hold theirs", async () => {
  const app = await newApp();
  const web = (name) => [configMap(name), make.deployment("web", { container: reading(name) })];
  await app.deploy([...web("settings-a"), configMap("shared"), template("hooked")]);
  const submit = { workflowTemplateRef: { name: "hooked" } };
  const others = [
    make.deployment("theirs", { replicas: 0, container: reading("shared") }),
    make.object("argoproj.io/v1alpha1", "WorkflowEventBinding", "hook", {
      spec: { event: { selector: "true" }, submit },
    }),
  ];
  for (const object of others) await app.create(object);
  const result = await app.deploy(web("settings-b"));
  expect(opsOf(result)).toContain("delete ConfigMap settings-a");
  expect(heldOf(result)).toEqual(["hooked in-use", "shared in-use"]);
  for (const object of others) await app.remove(object);
  await eventually(async () => (await app.run("delete", ["--yes"])).status === 0);
  expect(await app.find(configMap("settings-b"))).toBeUndefined();
});

test.concurrent("an account with rights on ConfigMaps alone prunes them, and no search of every kind is made", async () => {
  const app = await newApp();
  const rules = [{ apiGroups: [""], resources: ["configmaps"], verbs: ["*"] }];
  const proxy = await startFaultProxy((await serviceAccount(app.namespace, "narrow", rules)).kubeconfig);
  app.kubeconfig = proxy.kubeconfig;
  await app.deploy([kept, configMap("old")]);
  proxy.requests.length = 0;
  expect(opsOf(await app.deploy([kept]))).toEqual(["delete ConfigMap old"]);
  expect(proxy.requests.filter(({ path }) => path.includes("/leases"))).toEqual([]);
  await proxy.close();
});

test.concurrent("an owner of a claim, and Argo CD's Delete=confirm, need consent", async () => {
  const app = await newApp();
  const asking = make.annotated(kept, { "argocd.argoproj.io/sync-options": "Delete=confirm" });
  const ownedBy = (object, { apiVersion, kind, metadata: { name, uid } }) => ({
    ...object,
    metadata: { ...object.metadata, ownerReferences: [{ apiVersion, kind, name, uid }] },
  });
  await app.deploy([asking, configMap("owner")]);
  const middle = await app.create(ownedBy(make.secret("middle", {}), await app.find(configMap("owner"))));
  const claim = await app.create(ownedBy(make.claim("data"), middle));
  expect((await app.deploy([asking])).held).toMatchObject([
    { name: "owner", reason: "needs-consent", message: expect.stringContaining("PersistentVolumeClaim") },
  ]);
  const refused = await app.run("delete", ["--yes", "-o", "json"]);
  expect(heldOf(refused.json())).toEqual(["kept needs-consent", "owner needs-consent"]);
  expect(await app.json("delete", "--yes", "--confirm-prune")).toMatchObject({ deleted: true });
  await eventually(async () => !(await app.find(claim)));
});
