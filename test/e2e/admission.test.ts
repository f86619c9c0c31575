import { beforeAll, describe, expect, test } from "vitest";
import { connect } from "../../dev/cluster/api.ts";
import { run } from "../../dev/cluster/child.ts";
import { readKubeconfig } from "../../dev/cluster/kubeconfig.ts";
import { install } from "../support/chart.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, newNamespace, serviceAccount } from "../support/cluster.ts";
import { annotated, file, schedule, workflow } from "../support/objects.ts";
import {
  argoObject,
  create,
  gate,
  instant,
  sequence,
  shell,
  template,
  untilEnded,
  untilWaiting,
  workflowOf,
} from "../support/runs.ts";

const PATCH = '{"hostPID":true}';
const OVERRIDES = {
  podSpecPatch: PATCH,
  "artifactGC.podSpecPatch": PATCH,
  "artifactGC.serviceAccountName": "admin",
  "artifactGC.podMetadata": { labels: { a: "b" } },
  templates: [instant],
  templateDefaults: { serviceAccountName: "admin" },
  serviceAccountName: "admin",
  automountServiceAccountToken: true,
  executor: { serviceAccountName: "admin" },
  securityContext: { runAsUser: 0 },
  hostNetwork: true,
  hostAliases: [{ ip: "127.0.0.1", hostnames: ["git"] }],
  dnsPolicy: "Default",
  dnsConfig: { searches: ["example"] },
  volumes: [{ name: "data", emptyDir: {} }],
  volumeClaimTemplates: [{ metadata: { name: "data" } }],
  imagePullSecrets: [{ name: "registry" }],
  nodeSelector: { a: "b" },
  affinity: { nodeAffinity: {} },
  tolerations: [{ operator: "Exists" }],
  schedulerName: "other",
  podPriorityClassName: "high",
  podMetadata: { labels: { a: "b" } },
  podDisruptionBudget: { minAvailable: 1 },
  artifactRepositoryRef: { key: "other" },
  parallelism: 1,
  synchronization: { mutexes: [{ name: "lock" }] },
  retryStrategy: { limit: 1 },
  onExit: "instant",
  hooks: { exit: { template: "instant" } },
};
const ref = { workflowTemplateRef: { name: "gated" } };

let namespace;
let strict;
let unguarded;
let user;

const path = (plural, name) => `${argoPath(namespace, plural, name)}?dryRun=All`;
const tryRun = (spec, rest = {}, where = namespace) =>
  api("POST", `${argoPath(where, "workflows")}?dryRun=All`, { ...argoObject("Workflow", "try", spec), ...rest });
const nested = (field, value) => field.split(".").reduceRight((inner, key) => ({ [key]: inner }), value);

/** As a user who may write Workflows but not pods. */
async function cli(...args) {
  const result = await millrace([...args, "-n", namespace], { env: { KUBECONFIG: user.kubeconfig } });
  expect(result, result.stderr).toMatchObject({ status: 0 });
  return result.stdout.trim();
}

beforeAll(async () => {
  [namespace, strict, unguarded] = await Promise.all(
    ["guarded", "strict", "unguarded"].map((name) => newNamespace(name)),
  );
  user = await serviceAccount(namespace, "user", [{ apiGroups: ["argoproj.io"], resources: ["*"], verbs: ["*"] }]);
  const withPod = [sequence("main", "work", "gate"), shell("work", "true"), gate];
  const security = { serviceAccountName: "default", podSpecPatch: '{"terminationGracePeriodSeconds":1}' };
  await create(namespace, template("gated", [sequence("main", "instant", "gate"), instant, gate], security));
  await create(namespace, template("with-pod", withPod, security));
  await create(namespace, argoObject("Workflow", "older", { ...ref, nodeSelector: { a: "b" } }));
  await untilWaiting(namespace, "older");

  await Promise.all([
    install(namespace, { replicas: 0, admissionPolicy: { enabled: true } }),
    install(unguarded, {
      replicas: 0,
      admissionPolicy: { enabled: true, namespaces: [strict], requireTemplate: true },
    }),
  ]);
  for (const where of [namespace, strict]) {
    await eventually(() => expect(tryRun({ ...ref, hostNetwork: true }, {}, where)).rejects.toThrow("hostNetwork"));
  }
});

describe("refuses", () => {
  test("every blocked field by name, on runs and schedules, new or changed", async () => {
    await create(namespace, schedule("yearly", "gated"));
    await create(namespace, workflow("waiting", "gated"));
    await untilWaiting(namespace, "waiting");
    for (const [field, value] of Object.entries(OVERRIDES)) {
      const spec = nested(field, value);
      const attempts = [
        tryRun({ ...ref, ...spec }),
        tryRun({ workflowTemplateRef: { name: "shared", clusterScope: true }, ...spec }),
        api("PATCH", path("workflows", "waiting"), { spec }),
        api("POST", path("cronworkflows"), schedule("new", "gated", { workflowSpec: { ...ref, ...spec } })),
        api("PATCH", path("cronworkflows", "yearly"), { spec: { workflowSpec: spec } }),
      ];
      for (const { reason } of await Promise.allSettled(attempts)) {
        expect(reason?.message, field).toContain(`Set this in the template instead: ${field}`);
      }
    }
  });

  test("another template for a run, and overrides written into its status", async () => {
    const asUser = connect(readKubeconfig(user.kubeconfig));
    await create(namespace, workflow("edited", "gated"));
    await untilWaiting(namespace, "edited");
    const edit = (patch) => asUser("PATCH", path("workflows", "edited"), patch);
    await expect(edit({ spec: { workflowTemplateRef: null, podSpecPatch: PATCH } })).rejects.toThrow("may not change");
    const statuses = [
      { storedWorkflowTemplateSpec: { podSpecPatch: PATCH } },
      { persistentVolumeClaims: [{ name: "data", secret: { secretName: "other" } }] },
      { artifactRepositoryRef: { configMap: "other", key: "other" } },
    ];
    for (const status of statuses) {
      await expect(tryRun(ref, { status })).rejects.toThrow("Only Argo may write");
      await expect(edit({ status })).rejects.toThrow("Only Argo may write");
    }
    const status = { storedTemplates: { "namespaced/gated/gate": { ...gate, podSpecPatch: PATCH } } };
    await expect(edit({ status })).rejects.toThrow("Only Argo may write");
    await eventually(async () => expect((await tryRun(ref, { status })).status).toEqual({}));
    await expect(edit({ status: { storedWorkflowTemplateSpec: { podSpecPatch: null } } })).rejects.toThrow("Only Argo");
  });

  test("only in its namespaces, and a run with no template only when asked", async () => {
    const inline = { entrypoint: "instant", templates: [instant], serviceAccountName: "own" };
    await expect(tryRun({ ...ref, podSpecPatch: PATCH }, {}, unguarded)).resolves.toBeDefined();
    await expect(tryRun(inline)).resolves.toBeDefined();
    await expect(tryRun(inline, {}, strict)).rejects.toThrow("needs a workflowTemplateRef");
    await expect(tryRun(ref, {}, strict)).resolves.toBeDefined();
  });
});

describe.concurrent("lets through", () => {
  const phaseOf = async (name) => {
    await untilEnded(namespace, name);
    return (await workflowOf(namespace, name)).status.phase;
  };

  test("every field that Argo allows", async () => {
    const spec = {
      ...ref,
      arguments: { parameters: [{ name: "a", value: "b" }] },
      entrypoint: "instant",
      shutdown: "Stop",
      suspend: true,
      activeDeadlineSeconds: 5,
      priority: 1,
      ttlStrategy: { secondsAfterCompletion: 1 },
      podGC: { strategy: "OnPodSuccess" },
      volumeClaimGC: { strategy: "OnWorkflowSuccess" },
      archiveLogs: true,
      workflowMetadata: { labels: { a: "b" } },
      metrics: { prometheus: [{ name: "a", help: "b", counter: { value: "1" } }] },
      artifactGC: { strategy: "Never", forceFinalizerRemoval: true },
    };
    const status = { persistentVolumeClaims: [{ name: "data", persistentVolumeClaim: { claimName: "kept" } }] };
    expect((await tryRun(spec, { status })).spec).toEqual(spec);
  });

  test("a start, a denial, a relaunch from the failed step and an approval", async () => {
    const denied = await cli("run", "start", "with-pod");
    await untilWaiting(namespace, denied);
    await cli("run", "deny", denied);
    expect(await phaseOf(denied)).toBe("Failed");
    const again = await cli("run", "relaunch", denied, "--from-failed");
    await untilWaiting(namespace, again);
    await cli("run", "approve", again);
    expect(await phaseOf(again)).toBe("Succeeded");
  });

  test("Argo's own submit, stop, resubmit, retry and resume", async () => {
    const argo = (...args) => run("argo", [...args, "-n", namespace, "--kubeconfig", user.kubeconfig]);
    await argo("submit", "--from", "workflowtemplate/gated", "--name", "by-argo");
    await untilWaiting(namespace, "by-argo");
    await argo("stop", "by-argo");
    expect(await phaseOf("by-argo")).toBe("Failed");
    const again = (await argo("resubmit", "by-argo", "-o", "name")).stdout.trim();
    await argo("retry", "by-argo", "-p", "a=b");
    await untilWaiting(namespace, again);
    await argo("resume", again);
    expect(await phaseOf(again)).toBe("Succeeded");
  });

  test("a cancel, of a run with an override from before the policy too", async () => {
    await cli("run", "cancel", "older");
    expect(await phaseOf("older")).toBe("Failed");
  });

  test("a schedule's firing, once and verify runs, and an AWX workflow", async () => {
    const marked = (name) => annotated(workflow(name, "quick"), { "millrace.dev/run": name });
    const nodes = [{ identifier: "pause", wait: "1s" }];
    const folder = folderOf({
      "argo.yaml": file(template("quick", [instant]), marked("once"), marked("verify")),
      "awx.yml": file({ controller_workflows: [{ name: "rest", simplified_workflow_nodes: nodes }] }),
    });
    const deployed = await millrace(["deploy", "-a", "etl", "-f", folder, "--yes", "-n", namespace], {
      env: { KUBECONFIG: kubeconfig },
    });
    expect(deployed, deployed.stderr).toMatchObject({ status: 0 });
    await create(namespace, schedule("often", "quick", { schedules: ["@every 2s"], concurrencyPolicy: "Forbid" }));
    await cli("run", "start", "rest", "--wait");

    await eventually(async () => {
      const { items } = await api("GET", argoPath(namespace, "workflows"));
      const succeeded = items.filter(({ status }) => status?.phase === "Succeeded");
      const kinds = succeeded.map(({ metadata }) => metadata.name.split("-")[0]);
      expect(kinds).toEqual(expect.arrayContaining(["often", "once", "verify", "rest"]));
    });
    await api("DELETE", argoPath(namespace, "cronworkflows", "often"));
  });
});
