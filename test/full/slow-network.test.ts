import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { kubeconfigOf, listApps, plugInUser } from "../e2e/network-world.ts";
import { newApp } from "../support/app.ts";
import { eventually, newNamespace, serviceAccount } from "../support/cluster.ts";
import { configMap, file } from "../support/objects.ts";
import { startService } from "../support/service.ts";

test("a sign-in may take longer than a request, and is asked for once", async () => {
  const namespace = await newNamespace();
  const { token } = await serviceAccount(namespace, "user", [{ apiGroups: [""], resources: ["*"], verbs: ["list"] }]);
  const user = plugInUser(`console.error("Enter the code"); setTimeout(answer, 22_000, { token: "${token}" });`);
  const { status, stderr } = await listApps(namespace, kubeconfigOf(user));
  expect([status, stderr.match(/Enter the code/g).length]).toEqual([0, 1]);
});

/** Apps of 16 objects each, behind a proxy that may hold their writes up. */
async function serveApps(names, onWrite, hooked = names) {
  const [proxy, server] = await Promise.all([startFaultProxy(), startGitServer()]);
  const repo = await server.newRepo();
  const commit = (value) => {
    const objects = Array.from({ length: 16 }, (_, number) => configMap(`map-${number}`, { value }));
    return repo.commit({ "maps.yaml": file(...objects) });
  };
  const first = await commit("1");
  const apps = await Promise.all(names.map((name) => newApp({ name })));
  const configs = apps.map((app) => app.from(repo, { dryRun: false }));
  const service = await startService(configs, { kubeconfig: proxy.kubeconfig });
  onTestFinished(() => service.stop("SIGKILL").then(() => Promise.all([proxy.close(), server.close()])));
  // A first sync searches the whole cluster, which on a busy machine takes longer than a write may hang.
  for (const name of names) await service.result(name, first);
  proxy.inject((request) => (request.method === "PATCH" ? onWrite(request) : undefined));
  const revision = await commit("2");
  await Promise.all(hooked.map((name) => service.hook(name)));
  return { service, revision, proxy };
}

test("a slow server never gets more than 32 writes at once", async () => {
  let [open, most] = [0, 0];
  const names = ["a", "b", "c", "d", "e"];
  const { service, revision } = await serveApps(names, async () => {
    most = Math.max(most, ++open);
    await sleep(4000);
    open--;
  });
  for (const name of names) await service.result(name, revision);
  expect(most).toBeGreaterThan(16);
  expect(most).toBeLessThanOrEqual(32);
});

test("apps whose writes hang hold up neither another app nor the renewal of locks", async () => {
  const hung = [];
  const stuck = ["stuck-a", "stuck-b"];
  const stall = ({ path, body }) => (body.includes("stuck-") && hung.push(path) ? "stall" : undefined);
  const { service, revision, proxy } = await serveApps([...stuck, "well"], stall, stuck);
  // The two take all the slots that they may before the third app asks for one.
  await eventually(() => hung.length > 20);
  await service.hook("well");
  await service.result("well", revision);
  // A repeat would mean that the first attempts had timed out and made room.
  expect(new Set(hung).size).toBe(hung.length);
  const renewals = () =>
    proxy.requests.filter(({ method, path }) => method === "PUT" && path.includes("stuck-a")).length;
  const before = renewals();
  await eventually(() => renewals() > before);
});
