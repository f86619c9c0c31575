import { expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, apiClient, newUser } from "../support/api.ts";
import { install } from "../support/chart.ts";
import { api, eventually, newNamespace, serviceAccount } from "../support/cluster.ts";
import { file } from "../support/objects.ts";
import { argoObject, create, shell, template, untilEnded } from "../support/runs.ts";
import { startService } from "../support/service.ts";

test("the logs of a cluster template's run in another namespace need rbac.clusterLogs, and the error says so", async () => {
  const [namespace, far, git] = await Promise.all([newNamespace("logs"), newNamespace("far"), startGitServer()]);
  onTestFinished(git.close);
  const repo = await git.newRepo();
  const shared = { ...template(namespace, [shell("main", "echo from afar")]), kind: "ClusterWorkflowTemplate" };
  const revision = await repo.commit({ "a.yaml": file(shared) });
  const apps = [{ name: "etl", repo: repo.url, namespace }];
  const installWith = (rbac) =>
    install(namespace, { replicas: 0, config: { apps }, rbac: { clusterTemplates: "write", ...rbac } });
  await installWith({});
  const service = await startService(apps, { kubeconfig: (await serviceAccount(namespace, "millrace")).kubeconfig });
  await service.result("etl", revision);
  onTestFinished(() => api("DELETE", `/apis/argoproj.io/v1alpha1/clusterworkflowtemplates/${namespace}`));
  await create(far, argoObject("Workflow", "run", { workflowTemplateRef: { name: namespace, clusterScope: true } }));
  await untilEnded(far, "run");

  const admin = await newUser(far, ADMIN);
  const client = await apiClient(service.url, admin);
  const read = async () => (await client.stream(admin, `/runs/${far}/run/logs?follow=true`)).ended;
  expect(await read()).toEqual([
    { event: "error", data: { status: 502, error: expect.stringMatching(new RegExp(`${far}.*rbac.clusterLogs`)) } },
  ]);
  await installWith({ clusterLogs: true });
  await eventually(async () => expect((await read()).map(({ data }) => data.text)).toContain("from afar"));
  await service.stop();
});
