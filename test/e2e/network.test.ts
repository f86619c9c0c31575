import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { connect } from "../../src/kube/client.ts";
import { Informer } from "../../src/kube/informer.ts";
import { apiClient, newUser, VIEWER } from "../support/api.ts";
import { newApp } from "../support/app.ts";
import { folderOf, millrace, startMillrace } from "../support/cli.ts";
import { api, eventually, newNamespace, serviceAccount } from "../support/cluster.ts";
import { configMap, file, template } from "../support/objects.ts";
import { startService } from "../support/service.ts";
import { listening } from "../unit/source/fixture.ts";
import {
  admin,
  issueCertificate,
  kubeconfigOf,
  listApps,
  plugInUser,
  startProxy,
  startTlsFront,
} from "./network-world.ts";

const everything = [{ apiGroups: ["*"], resources: ["*"], verbs: ["*"] }];
const certificate = issueCertificate("IP:127.0.0.1,DNS:cluster.invalid");
const succeeded = { status: 0 };
let namespace;
let token;

beforeAll(async () => {
  namespace = await newNamespace();
  ({ token } = await serviceAccount(namespace, "user", everything));
});

async function newRepo() {
  const server = await startGitServer();
  onTestFinished(() => server.close());
  return { server, repo: await server.newRepo() };
}

describe("proxies and certificates", () => {
  test.for([
    ["http", "127.0.0.1"],
    ["https", "127.0.0.1"],
    ["socks5", "127.0.0.1"],
    ["socks5", "cluster.invalid"],
  ])("a %s proxy reaches the cluster at %s, whose CA is an intermediate", async ([scheme, host]) => {
    const proxy = await startProxy(scheme, certificate);
    const server = `https://${host}:${await startTlsFront(certificate, admin.server)}`;
    const cluster = { server, "proxy-url": proxy.url, "certificate-authority": certificate.caFile };
    expect(await listApps(namespace, kubeconfigOf({ token }, cluster))).toMatchObject(succeeded);
    expect([...proxy.hosts]).toEqual([host]);
  });

  test("through a proxy, a certificate for localhost does not pass for an address", async () => {
    const local = issueCertificate("DNS:localhost");
    const server = `https://127.0.0.1:${await startTlsFront(local, admin.server)}`;
    const cluster = { server, "proxy-url": (await startProxy("http")).url, "certificate-authority": local.caFile };
    const client = connect({ kubeconfig: kubeconfigOf({ token }, cluster) });
    await expect(client.request({ path: "/version", attempts: 1 })).rejects.toThrow("altnames");
  });

  test("SSL_CERT_FILE and SSL_CERT_DIR add authorities", async () => {
    const config = kubeconfigOf(
      { token },
      { server: `https://127.0.0.1:${await startTlsFront(certificate, admin.server)}` },
    );
    const folders = `/nonexistent:${folderOf({ "own.pem": certificate.ca, README: "no certificate" })}`;
    const settings = [
      { SSL_CERT_FILE: certificate.caFile },
      { SSL_CERT_DIR: folders },
      { SSL_CERT_FILE: "/nonexistent" },
    ];
    const results = await Promise.all(settings.map((env) => listApps(namespace, config, env)));
    expect(results.map(({ status }) => status)).toEqual([0, 0, 1]);
    expect(results[2].stderr).toContain("certificate");
  });

  test("git and notifications use the environment's proxy, and each target trusts its own ca", async () => {
    const [{ server, repo }, app, proxy] = await Promise.all([newRepo(), newApp(), startProxy("http")]);
    const revision = await repo.commit({ "a.yaml": file(configMap("a")) });
    const paths = [];
    const { key, cert } = certificate;
    const receiver = https.createServer(
      { key, cert },
      (request, response) => paths.push(request.url) && response.end(),
    );
    const hook = `https://127.0.0.1:${await listening(receiver)}`;
    const ca = { file: certificate.caFile };
    const notify = [
      { type: "webhook", url: `${hook}/trusted`, ca },
      { type: "webhook", url: `${hook}/untrusted` },
    ];
    const url = repo.url.replace(server.url, `https://cluster.invalid:${await startTlsFront(certificate, server.url)}`);
    const env = { https_proxy: proxy.url, NO_PROXY: "10.0.0.0/8", no_proxy: "" };
    const service = await startService([app.from({ url }, { auth: { ca }, notify })], { env });
    await service.result(app.name, revision);
    await eventually(() => paths.length > 0);
    await service.stop();
    expect([paths, [...proxy.hosts]]).toEqual([["/trusted"], ["cluster.invalid", "127.0.0.1"]]);
    expect(service.process.stdout).toContain("not delivered: its certificate is not trusted");
  });

  test("a password in the server's or the proxy's URL is never shown", async () => {
    const refuser = http.createServer().on("connect", (_request, socket) => socket.end("HTTP/1.1 404 No\r\n\r\n"));
    const refusing = `http://me:hunter2@127.0.0.1:${await listening(refuser)}`;
    const server = admin.server.replace("//", "//me:x@hunter2@");
    const configs = [refusing, "ftp://me:hunter2@127.0.0.1"].map((url) =>
      kubeconfigOf({}, { server, "proxy-url": url }),
    );
    const [refused, invalid] = await Promise.all(configs.map((config) => listApps(namespace, config)));
    expect(refused.stderr).toContain(`Cannot reach the cluster at ${admin.server}: the proxy answered with status 404`);
    expect(invalid.stderr).toContain("the proxy is not an http, https or socks5 URL");
    const service = await startService([(await newApp()).from({ url: folderOf() })], { kubeconfig: configs[0] });
    await service.stop("SIGKILL");
    expect(service.logs().find(({ msg }) => msg === "listening").cluster).toBe(admin.server);
    expect(refused.stderr + invalid.stderr + service.process.stdout).not.toContain("hunter2");
  });
});

describe("signing in", () => {
  test("a plug-in is told of the cluster, and its prompt shows while it waits", async () => {
    const done = join(folderOf(), "done");
    const script = `console.error("Enter the code", JSON.stringify(info.spec));
      const waiting = setInterval(() => {
        if (!fs.existsSync(${JSON.stringify(done)})) return;
        clearInterval(waiting);
        answer({ token: "${token}" });
      }, 20);`;
    const server = `https://127.0.0.1:${await startTlsFront(certificate, admin.server)}`;
    const extensions = [{ name: "client.authentication.k8s.io/exec", extension: { audience: "a" } }];
    const cluster = { server, "certificate-authority": certificate.caFile, extensions };
    const KUBECONFIG = kubeconfigOf(plugInUser(script, { provideClusterInfo: true }), cluster);
    const [patient, stopped] = [1, 2].map(() => startMillrace(["list", "-n", namespace], { env: { KUBECONFIG } }));
    await eventually(() => [patient, stopped].every(({ stderr }) => stderr.endsWith("\n")));
    expect(JSON.parse(patient.stderr.replace("Enter the code", ""))).toEqual({
      interactive: false,
      cluster: { server, "certificate-authority-data": btoa(certificate.ca), config: { audience: "a" } },
    });
    expect(await stopped.stop()).toBe(130);
    writeFileSync(done, "");
    expect(await patient.exited).toBe(0);
  });

  test.for([
    [
      "",
      { command: "no-such-plug-in", installHint: "Get it from us." },
      "no-such-plug-in is not installed.\nGet it from us.",
    ],
    ["", { interactiveMode: "Always" }, "standard input is not a terminal"],
    ["console.error('No such tenant'); process.exit(3)", {}, "ended with status 3: No such tenant"],
    ["console.log('hunter2')", {}, "printed no valid JSON"],
    ["answer({})", {}, "neither a token nor a certificate"],
  ])("a plug-in's failure is explained: %s %j", async ([script, settings, cause]) => {
    const { status, stderr } = await listApps(namespace, kubeconfigOf(plugInUser(script, settings)));
    expect([status, stderr]).toEqual([1, expect.stringContaining(cause)]);
    expect(stderr).not.toContain("hunter2");
  });

  test("a plug-in runs again once for many refusals, and again when its token expires", async () => {
    const calls = join(folderOf({ calls: "" }), "calls");
    const script = `fs.appendFileSync(${JSON.stringify(calls)}, "x");
      const call = fs.statSync(${JSON.stringify(calls)}).size;
      answer({ token: call === 1 ? "revoked" : "${token}", expirationTimestamp: call === 2 ? "2001-01-01T00:00:00Z" : undefined });`;
    const client = connect({ kubeconfig: kubeconfigOf(plugInUser(script)) });
    for (const count of [10, 1, 1])
      await Promise.all(Array.from({ length: count }, () => client.request({ path: "/api" })));
    expect(readFileSync(calls, "utf8")).toBe("xxx");
  });

  test("the kubeconfig's impersonation is sent whole, and none of it for an app's account", async () => {
    const extra = { "example.com/scope": ["a", "é"] };
    const user = { ...admin.user, as: "zoë", "as-uid": "42", "as-groups": ["system:masters"], "as-user-extra": extra };
    const kubeconfig = kubeconfigOf(user);
    const review = { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview", metadata: {} };
    const identityOf = async (client) => (await client.create(review)).status.userInfo;
    const client = connect({ kubeconfig });
    expect(await identityOf(client)).toEqual({
      username: "zoë",
      uid: "42",
      groups: ["system:masters", "system:authenticated"],
      extra,
    });
    expect(await identityOf(client.asServiceAccount("a", "b"))).toEqual({
      username: "system:serviceaccount:a:b",
      groups: ["system:serviceaccounts", "system:serviceaccounts:a", "system:authenticated"],
    });

    const [{ repo }, app] = await Promise.all([newRepo(), newApp()]);
    await repo.commit({ "a.yaml": file(configMap("a")) });
    const service = await startService([app.from(repo, { serviceAccount: "powerless" })], { kubeconfig });
    await eventually(() => service.process.stdout.includes("is forbidden"));
    await service.stop();
    expect(await app.find(configMap("a"))).toBeUndefined();
  });

  test("--context never falls back to the pod's own cluster", async () => {
    const { status, stderr } = await millrace(["list", "--context", "prod"], {
      env: { KUBERNETES_SERVICE_HOST: "127.0.0.1" },
    });
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining('no context named "prod", because no kubeconfig is at /nonexistent'),
    ]);
  });
});

test("a command prints each of the server's warnings once", async () => {
  const server = `https://127.0.0.1:${await startTlsFront(certificate, admin.server, { warning: '299 - "old \\"kind\\"", 299 - "other"' })}`;
  const config = kubeconfigOf({ token }, { server, "certificate-authority": certificate.caFile });
  const app = await newApp({ namespace });
  await app.deploy([template("job")]);
  const { status, stderr } = await millrace(["run", "start", "job", "-n", namespace], { env: { KUBECONFIG: config } });
  expect([status, stderr.match(/^Warning.*/gm)]).toEqual([0, ['Warning: old "kind"', "Warning: other"]]);
});

test("a lock from a machine whose clock is ahead is waited for", async () => {
  const app = await newApp();
  await app.deploy([configMap("a")]);
  const lock = { id: "x", holder: "someone ahead", renewedAt: new Date(Date.now() + 10_000).toISOString() };
  await app.patch(app.recordMap, { data: { "record.json": JSON.stringify({ ...(await app.record()), lock }) } });
  const deploy = app.start("deploy", ["-f-", "--yes"], file(configMap("a"), configMap("b")));
  await eventually(() => deploy.stderr.includes("someone ahead") || deploy.child.exitCode !== null);
  expect([await deploy.stop(), await app.find(configMap("b"))]).toEqual([130, undefined]);
});

test("the API's list of runs is whole again after a passing refusal, though no run changes", async () => {
  const [{ repo }, app, proxy] = await Promise.all([newRepo(), newApp(), startFaultProxy()]);
  onTestFinished(() => proxy.close());
  const revision = await repo.commit({ "job.yaml": file(template("job")) });
  proxy.inject(({ watch, path }) => (watch && path.includes("/workflows?") ? { status: 403 } : undefined));
  const service = await startService([app.from(repo)], { kubeconfig: proxy.kubeconfig });
  await service.result(app.name, revision);
  const user = await newUser(app.namespace, VIEWER);
  const client = await apiClient(service.url, user);
  const isPartial = async () => (await client.get(user, "/runs")).body.partial;
  await expect.poll(isPartial, { timeout: 30_000 }).toBe(true);
  proxy.inject();
  await expect.poll(isPartial, { timeout: 30_000 }).toBe(false);
  await service.stop();
});

test("a list that expires midway is read again, for every kind of reader", async () => {
  const proxy = await startFaultProxy();
  onTestFinished(() => proxy.close());
  const client = connect({ kubeconfig: proxy.kubeconfig });
  const namesOf = (objects) => objects.map(({ metadata }) => metadata.name).join("");
  const collect = async (pages) => {
    const all = [];
    for await (const { items } of pages) all.push(...items);
    return namesOf(all);
  };
  /** While the second page is asked for, `a` goes, `e` comes and the list expires. */
  const expiring = async () => {
    const home = await newNamespace();
    const path = `/api/v1/namespaces/${home}/secrets`;
    for (const name of "abcd") await api("POST", path, { metadata: { name } });
    proxy.inject(async (request) => {
      if (!request.path.includes("continue=")) return undefined;
      await Promise.all([api("DELETE", `${path}/a`), api("POST", path, { metadata: { name: "e" } })]);
      return "expire";
    });
    return { apiVersion: "v1", kind: "Secret", namespace: home, pageSize: 2 };
  };
  expect(namesOf(await client.list(await expiring()))).toBe("bcde");
  expect(await collect(client.pages(await expiring()))).toBe("abcde");

  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const spec = { collection: await expiring(), view: "test", transform: (object) => object };
  const informer = Informer.acquire(client, spec, stop.signal);
  informer.start();
  await eventually(() => informer.hasListed);
  expect(namesOf(informer.items())).toBe("bcde");
});
