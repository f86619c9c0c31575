import { beforeAll, expect, test } from "vitest";
import { fieldTableOf } from "../../src/argo/field-table.ts";
import { isError } from "../../src/model/problem.ts";
import { api, argoPath, eventually, newNamespace } from "../support/cluster.ts";
import { argo, check, cluster, container, cron } from "../unit/check/commit.ts";
import { hardContainer, hardened, PODS } from "../unit/check/pods.ts";

let namespace;
beforeAll(async () => {
  namespace = await newNamespace("check");
});

const submit = (workflow) => api("POST", argoPath(namespace, "workflows"), workflow);

/** The pod that Argo's controller makes. No node matches it, so it never runs. */
async function podOf(name, spec) {
  await submit(argo("Workflow", name, { ...spec, nodeSelector: { nowhere: "true" } }, namespace));
  const path = `/api/v1/namespaces/${namespace}/pods?labelSelector=workflows.argoproj.io/workflow=${name}`;
  return eventually(async () => (await api("GET", path)).items[0] ?? false, { interval: 500 });
}

async function enforcing(standard) {
  const name = await newNamespace(standard);
  await api("PATCH", `/api/v1/namespaces/${name}`, {
    metadata: { labels: { "pod-security.kubernetes.io/enforce": standard } },
  });
  return name;
}

async function admits(target, { metadata, spec }) {
  // What the controller's configuration would add to Argo's own containers.
  const harden = (each) => (["init", "wait"].includes(each.name) ? { securityContext: hardContainer, ...each } : each);
  const pod = {
    metadata: { name: "trial", annotations: metadata.annotations },
    spec: { ...spec, containers: spec.containers.map(harden), initContainers: spec.initContainers.map(harden) },
  };
  return api("POST", `/api/v1/namespaces/${target}/pods?dryRun=All`, pod).then(
    () => true,
    (error) => (/violates PodSecurity/.test(error.message) ? false : Promise.reject(error)),
  );
}

test.concurrent("Pod Security admission judges the pods that Argo really makes as check does", async () => {
  const [baseline, restricted] = await Promise.all([enforcing("baseline"), enforcing("restricted")]);
  const verdicts = await Promise.all(
    PODS.map(async ([title, , changes], index) => {
      const pod = await podOf(`pod-${index}`, hardened(changes));
      return [
        title,
        (await admits(restricted, pod)) ? "restricted" : (await admits(baseline, pod)) ? "baseline" : "none",
      ];
    }),
  );
  expect(verdicts).toEqual(PODS.map(([title, standard]) => [title, standard]));
});

test.concurrent("a parameter in a patch's resource limit can really add security fields", async () => {
  const value = '1"}}}], "hostPID": true, "overhead": {}, "x": [{"y": {"z": {"w": "';
  const podSpecPatch =
    '{"containers": [{"name": "main", "resources": {"limits": {"cpu": "{{workflow.parameters.cpu}}" }}}]}';
  const spec = hardened({ spec: { podSpecPatch, arguments: { parameters: [{ name: "cpu", value }] } } });
  expect(check([argo("Workflow", "a", spec)], { policy: "baseline" })).toMatchObject([{ rule: "injectable-patch" }]);
  expect((await podOf("injected", spec)).spec.hostPID).toBe(true);
});

const pause = { name: "pause", suspend: { duration: "0" } };
const withStep = (step) => [{ name: "main", steps: [[{ name: "a", template: "pause", ...step }]] }, pause];

test.concurrent.each([
  ["when-syntax", withStep({ when: "{{workflow.name}} == my-run" }), /'when' expres/],
  ["unknown-template", withStep({ hooks: { exit: { template: "gone" } } }), /template gone not found/],
  [
    "unknown-volume",
    [{ name: "main", container: { ...container, volumeMounts: [{ name: "a", mountPath: "/a" }] } }],
    /volume 'a' not found/,
  ],
  ["unknown-variable", withStep({ withItems: [{ a: 1 }, { b: 1 }], when: "{{item.a}} == 1" }), /failed to resolve/],
  ["invalid-value", withStep({ withParam: "a, b" }), /JSON list/],
])("an error of the rule %s, which Argo's validator misses, ends a real run", async (rule, templates, reason) => {
  const workflow = argo("Workflow", rule, { entrypoint: "main", templates }, namespace);
  expect(check([workflow])).toMatchObject([{ severity: "error", rule }]);
  await submit(workflow);
  await eventually(async () => {
    const { status } = await api("GET", argoPath(namespace, "workflows", rule));
    expect(status.message ?? "").not.toMatch(/^invalid spec/);
    expect(JSON.stringify(status)).toMatch(reason);
  });
});

test.concurrent("the cluster's schema, from its CRD or its OpenAPI document, refuses what the API server refuses", async () => {
  const sources = await Promise.all([
    api("GET", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/cronworkflows.argoproj.io"),
    api("GET", "/openapi/v3/apis/argoproj.io/v1alpha1"),
  ]);
  const tables = sources.map((source) => fieldTableOf(source, "CronWorkflow"));
  for (const [schedule, isRefused] of [
    ["0 9 * * 1", false],
    ["0 9 * * MON", true],
  ]) {
    const object = { ...cron("a", hardened(), { schedules: [schedule] }), metadata: { name: "a" } };
    const refused = await api("POST", `${argoPath(namespace, "cronworkflows")}?dryRun=All`, object).then(
      () => false,
      () => true,
    );
    const found = tables.map((table) =>
      check([object], { cluster: cluster({ schemas: new Map([["CronWorkflow", table]]) }) }).some(isError),
    );
    expect([refused, ...found]).toEqual([isRefused, isRefused, isRefused]);
  }
});
