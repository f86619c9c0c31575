import { afterAll, beforeAll, describe, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { api, argoPath, eventually, find, newNamespace, serviceAccount } from "../support/cluster.ts";
import { file, template } from "../support/objects.ts";
import { startService } from "../support/service.ts";

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

const leads = async (service) => (await service.metric("millrace_leader")) === 1;
const logged = (service, message) => eventually(() => service.logs().some(({ msg }) => msg === message));
const files = (...names) => Object.fromEntries(names.map((name) => [`${name}.yaml`, file(template(name))]));
const isWrite = ({ method }) => method !== "GET";

/** A leader that has synced once, behind a proxy, and a standby behind another. */
async function startPair({ onTestFinished }, settings = async (_namespace) => ({})) {
  const [namespace, repo] = await Promise.all([newNamespace("failover"), git.newRepo()]);
  const apps = [{ name: "etl", repo: repo.url, namespace, ...(await settings(namespace)) }];
  const first = await repo.commit(files("first"));
  const replica = async () => {
    const proxy = await startFaultProxy();
    const config = { leaderElection: { name: "millrace", namespace } };
    const service = await startService(apps, { kubeconfig: proxy.kubeconfig, config });
    onTestFinished(() => service.stop("SIGKILL").then(proxy.close));
    return { ...service, proxy };
  };
  const leader = await replica();
  await leader.result("etl", first);
  const standby = await replica();
  await logged(standby, "standing by");
  return {
    leader,
    standby,
    apps,
    repo,
    namespace,
    leasePath: `/apis/coordination.k8s.io/v1/namespaces/${namespace}/leases/millrace`,
    recordPath: `/api/v1/namespaces/${namespace}/configmaps/millrace-etl`,
    has: async (name) => (await find(argoPath(namespace, "workflowtemplates", name))) !== undefined,
  };
}

/** Leaves the leader in the middle of a sync, with the app's lock, and returns the commit. */
async function holdInSync({ leader, repo }, name) {
  const isHeld = ({ method, path }) => method === "PATCH" && path.includes(`/${name}?`) && !path.includes("dryRun");
  leader.proxy.inject((request) => (isHeld(request) ? "stall" : undefined));
  const revision = await repo.commit(files(name));
  await leader.hook("etl");
  await eventually(() => leader.proxy.requests.some(isHeld));
  return revision;
}

async function timeTakeover({ annotate }, standby, revision, since) {
  const syncedMs = Date.parse((await standby.result("etl", revision)).time) - since;
  const leadingMs = Date.parse(standby.logs().find(({ msg }) => msg === "leading").time) - since;
  await annotate(`Leading after ${leadingMs} ms, and synced after ${syncedMs} ms.`);
  return { leadingMs, syncedMs };
}

describe.concurrent("two replicas", () => {
  test("one writes, either takes webhooks and reloads, and SIGTERM hands over within 3 s", async (context) => {
    const { expect } = context;
    const pair = await startPair(context);
    const { leader, standby, repo, apps, namespace, has } = pair;
    expect([await leads(leader), await leads(standby)]).toEqual([true, false]);
    expect(standby.proxy.requests.filter(isWrite)).toEqual([]);
    expect((await fetch(`${standby.url}/readyz`)).status).toBe(200);

    const second = await repo.commit(files("second"));
    const burst = await Promise.all(Array.from({ length: 60 }, () => standby.hook("etl")));
    expect(new Set(burst)).toEqual(new Set([202]));
    expect(await leader.result("etl", second)).toMatchObject({ trigger: "webhook" });
    const writes = standby.proxy.requests.filter(isWrite);
    expect(new Set(writes.map(({ path }) => path.split("?")[0]))).toEqual(new Set([pair.recordPath]));
    expect(writes.length).toBeLessThan(20);
    expect(await standby.metrics()).not.toMatch(/app="/);

    const other = await git.newRepo();
    const added = await other.commit(files("added"));
    for (const replica of [leader, standby])
      replica.configure([...apps, { name: "other", repo: other.url, namespace }]);
    await Promise.all([leader.result("other", added), logged(standby, "configuration reloaded")]);
    const more = await other.commit(files("more"));
    expect(await standby.hook("other")).toBe(202);
    await leader.result("other", more);

    const third = await holdInSync(pair, "third");
    const stoppedAt = Date.now();
    expect(await leader.stop()).toBe(0);
    expect((await timeTakeover(context, standby, third, stoppedAt)).leadingMs).toBeLessThan(3000);
    expect(await has("third")).toBe(true);
    await eventually(async () => (await standby.metric('millrace_app_ready{app="other"}')) === 1);
    expect(standby.logs().filter(({ level }) => level !== "info")).toEqual([]);
  });

  test("after kill -9 in the middle of a sync, the other finishes it within 20 s", async (context) => {
    const pair = await startPair(context);
    const { leader, standby, recordPath } = pair;
    const revision = await holdInSync(pair, "second");
    const killedAt = Date.now();
    await leader.stop("SIGKILL");
    // In a cluster, the standby could not see that the lock's process has ended.
    const record = JSON.parse((await api("GET", recordPath)).data["record.json"]);
    record.lock.process = "another pod";
    await api("PATCH", recordPath, { data: { "record.json": JSON.stringify(record) } });

    context.expect((await timeTakeover(context, standby, revision, killedAt)).syncedMs).toBeLessThan(20_000);
    context.expect(await pair.has("second")).toBe(true);
  });

  test("a leader that cannot renew stops before the other starts, and then stands by", async (context) => {
    const { expect } = context;
    const { leader, standby, repo, has } = await startPair(context);
    leader.proxy.inject(({ path }) => (path.includes("/leases") ? "stall" : undefined));
    await logged(standby, "leading");
    const timeOf = (replica, start) => replica.logs().find(({ msg }) => msg.startsWith(start)).time;
    expect(Date.parse(timeOf(leader, "lost the Lease"))).toBeLessThan(Date.parse(timeOf(standby, "leading")));
    expect(await leader.metrics()).not.toMatch(/app="/);

    leader.proxy.inject();
    await logged(leader, "standing by");
    leader.proxy.requests.length = 0;
    const revision = await repo.commit(files("second"));
    await leader.hook("etl");
    await standby.result("etl", revision);
    expect(await has("second")).toBe(true);
    expect(leader.proxy.requests.filter(({ path }) => path.includes("argoproj.io"))).toEqual([]);
  });

  test("a deleted Lease changes no leader, and one that is taken away ends a sync at once", async (context) => {
    const { expect } = context;
    const account = async (namespace) => {
      await serviceAccount(namespace, "deployer", [{ apiGroups: ["*"], resources: ["*"], verbs: ["*"] }]);
      return { serviceAccount: "deployer" };
    };
    const pair = await startPair(context, account);
    const { leader, standby, leasePath, has } = pair;
    const { holderIdentity } = (await api("GET", leasePath)).spec;
    await api("DELETE", leasePath);
    expect((await eventually(() => api("GET", leasePath))).spec.holderIdentity).toBe(holderIdentity);

    const isWriting = ({ method, path }) => method === "PATCH" && !path.includes("dryRun");
    leader.proxy.inject((request) => (isWriting(request) ? { status: 429, retryAfter: 1 } : undefined));
    leader.proxy.requests.length = 0;
    await pair.repo.commit(files("second"));
    await standby.hook("etl");
    await eventually(() => leader.proxy.requests.some(isWriting));
    await api("PATCH", leasePath, { spec: { holderIdentity: "another", leaseDurationSeconds: 3600 } });
    await eventually(async () => !(await leader.metrics()).includes('app="'));
    expect(leader.logs().findLast(({ msg }) => msg.startsWith("lost the Lease")).cause).toBe("another holds it");

    leader.proxy.inject();
    leader.proxy.requests.length = 0;
    await eventually(() => leader.proxy.requests.length >= 2);
    expect(leader.proxy.requests.filter(isWrite)).toEqual([]);
    expect([await has("second"), await leads(leader), await leads(standby)]).toEqual([false, false, false]);
  });
});
