import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect as dial } from "node:net";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { findContext } from "../../src/kube/kubeconfig.ts";
import { folderOf } from "../support/cli.ts";
import { kubeconfig, newNamespace, serviceAccount } from "../support/cluster.ts";

const { cluster } = findContext({ kubeconfig });
const review = { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview", metadata: {} };
const whoAmI = async (client) => (await client.create(review)).status.userInfo.username.split(":").at(-1);
const tokens = {};

beforeAll(async () => {
  const namespace = await newNamespace();
  for (const name of ["first", "second"]) tokens[name] = (await serviceAccount(namespace, name)).token;
});

function configOf(user, clusterSettings = {}) {
  return JSON.stringify({
    "current-context": "main",
    contexts: [{ name: "main", context: { cluster: "main", user: "main" } }],
    clusters: [{ name: "main", cluster: { ...cluster, ...clusterSettings } }],
    users: [{ name: "main", user }],
  });
}

test("a token file is found beside the kubeconfig, and read again when its token is refused", async () => {
  const folder = folderOf({ config: configOf({ tokenFile: "token" }), token: "revoked" });
  const client = connect({ kubeconfig: join(folder, "config") });
  await expect(whoAmI(client)).rejects.toThrow("Unauthorized");
  writeFileSync(join(folder, "token"), `${tokens.second}\n`);
  expect(await whoAmI(client)).toBe("second");
});

test("a plug-in runs once for many requests, and is told its API version", async () => {
  const script = `
    const { apiVersion } = JSON.parse(process.env.KUBERNETES_EXEC_INFO);
    require("node:fs").appendFileSync(process.argv[1] + ".calls", apiVersion);
    console.log(JSON.stringify({ apiVersion, kind: "ExecCredential", status: { token: process.env.TOKEN } }));`;
  const plugIn = join(folderOf({ "plug-in.cjs": script }), "plug-in.cjs");
  const exec = {
    apiVersion: "client.authentication.k8s.io/v1",
    command: process.execPath,
    args: [plugIn],
    env: [{ name: "TOKEN", value: tokens.first }],
  };
  const client = connect({ kubeconfig: join(folderOf({ config: configOf({ exec }) }), "config") });
  expect(new Set(await Promise.all(Array.from({ length: 10 }, () => whoAmI(client))))).toEqual(new Set(["first"]));
  expect(readFileSync(`${plugIn}.calls`, "utf8")).toBe(exec.apiVersion);
});

test("of several kubeconfigs the first wins, and a broken one is named without being quoted", () => {
  const folder = folderOf({
    a: configOf({ token: "a" }),
    b: configOf({ token: "b" }),
    broken: "users:\n- token: [hunter2\n",
  });
  const KUBECONFIG = ["missing", "a", "b"].map((name) => join(folder, name)).join(":");
  expect(findContext({}, { KUBECONFIG }).user.token).toBe("a");
  expect(() => findContext({ context: "other" }, { KUBECONFIG })).toThrow('no context named "other"');
  expect(() => findContext({ kubeconfig: join(folder, "broken") })).toThrow(
    /broken:\d+: the kubeconfig is not valid YAML\.$/,
  );
});

test("certificates are taken from files and from data, and the server's is checked unless that is turned off", async () => {
  const folder = folderOf();
  const args = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=api -keyout key -out cert";
  execFileSync("openssl", [...args.split(" "), "-addext", "subjectAltName=DNS:api"], { cwd: folder, stdio: "ignore" });
  const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(folder, name)));
  const server = createTlsServer({ key, cert, ca: cert, requestCert: true }, (request, response) =>
    response.end(JSON.stringify(request.headers.authorization ?? "by certificate")),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const ask = (user, settings) => {
    const cleared = Object.fromEntries(Object.keys(cluster).map((name) => [name, undefined]));
    const url = `https://127.0.0.1:${server.address().port}`;
    writeFileSync(join(folder, "config"), configOf(user, { ...cleared, server: url, ...settings }));
    return connect({ kubeconfig: join(folder, "config") }).request({ path: "/", attempts: 1 });
  };
  const files = { "client-certificate": "cert", "client-key": "key" };
  const data = { "client-certificate-data": cert.toString("base64"), "client-key-data": key.toString("base64") };
  const named = { "tls-server-name": "api" };
  const trusting = { ...named, "certificate-authority": "cert" };

  expect(await ask(files, trusting)).toBe("by certificate");
  expect(await ask(data, { ...named, "certificate-authority-data": cert.toString("base64") })).toBe("by certificate");
  expect(await ask(files, { "insecure-skip-tls-verify": true })).toBe("by certificate");
  expect(await ask({ ...files, username: "a", password: "b" }, trusting)).toBe(`Basic ${btoa("a:b")}`);
  const provider = { "auth-provider": { name: "azure", config: { "access-token": "provided" } } };
  expect(await ask({ ...files, ...provider }, trusting)).toBe("Bearer provided");
  await expect(ask(files, named)).rejects.toThrow("self-signed");
  await expect(ask(files, { "certificate-authority": "cert" })).rejects.toThrow("altnames");
  await expect(ask({}, trusting)).rejects.toThrow("Cannot reach");
  await expect(ask({ ...files, "client-key": "lost" }, trusting)).rejects.toThrow(/Cannot get credentials.*lost/);
  server.close().closeAllConnections();
});

test("proxy-url is honoured", async () => {
  const sockets = [];
  const proxy = createServer().on("connect", (request, socket) => {
    const upstream = dial(Number(request.url.split(":")[1]), "127.0.0.1", () =>
      socket.write("HTTP/1.1 200 OK\r\n\r\n"),
    );
    sockets.push(socket, upstream);
    socket.pipe(upstream).pipe(socket);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const config = configOf({ token: tokens.first }, { "proxy-url": `http://127.0.0.1:${proxy.address().port}` });
  expect(await whoAmI(connect({ kubeconfig: join(folderOf({ config }), "config") }))).toBe("first");
  expect(sockets.length).toBeGreaterThan(0);
  for (const socket of sockets) socket.destroy();
  proxy.close();
});

test("a request that gets no answer, or half of one, ends at its deadline", async () => {
  const proxy = await startFaultProxy();
  const client = connect({ kubeconfig: proxy.kubeconfig });
  for (const fault of ["stall", { cutAfter: 10, how: "stall" }]) {
    proxy.inject(() => fault);
    await expect(client.request({ path: "/version", timeoutMs: 200, attempts: 1 })).rejects.toThrow(
      "no answer within 0.2 s",
    );
  }
  await proxy.close();
});
