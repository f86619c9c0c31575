// Servers, proxies and kubeconfigs for the tests of how millrace connects. Everything stays on loopback.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import { join } from "node:path";
import { findContext } from "../../src/kube/kubeconfig.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { kubeconfig } from "../support/cluster.ts";
import { listening } from "../unit/source/fixture.ts";

export const admin = findContext({ kubeconfig });

export function kubeconfigOf(user, cluster = admin.cluster) {
  const config = JSON.stringify({
    "current-context": "main",
    contexts: [{ name: "main", context: { cluster: "main", user: "main" } }],
    clusters: [{ name: "main", cluster }],
    users: [{ name: "main", user }],
  });
  return join(folderOf({ config }), "config");
}

/** A command that only reads from the cluster. */
export const listApps = (namespace, KUBECONFIG, env = {}) =>
  millrace(["list", "-n", namespace], { env: { KUBECONFIG, ...env } });

/** A user whose plug-in runs this script. `answer(status)` prints a credential, and `info` is what it was told. */
export function plugInUser(script, settings = {}) {
  const source = `const info = JSON.parse(process.env.KUBERNETES_EXEC_INFO);
    const answer = (status) => console.log(JSON.stringify({ ...info, spec: undefined, status }));
    ${script}`;
  const apiVersion = "client.authentication.k8s.io/v1";
  return { exec: { apiVersion, command: process.execPath, args: ["--eval", source], ...settings } };
}

/** A server's key and chain, from an intermediate authority whose root nobody is given. */
export function issueCertificate(altNames) {
  const cwd = folderOf();
  const issue = (name, ...more) => {
    const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}`;
    execFileSync("openssl", [...args.split(" "), ...more], { cwd, stdio: "ignore" });
  };
  issue("root");
  issue("middle", "-CA", "root", "-CAkey", "root.key");
  issue("leaf", "-CA", "middle", "-CAkey", "middle.key", "-addext", `subjectAltName=${altNames}`);
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  return {
    key: read("leaf.key"),
    cert: read("leaf") + read("middle"),
    ca: read("middle"),
    caFile: join(cwd, "middle"),
  };
}

/** Serves a loopback server's content under another certificate, and gives the port. */
export function startTlsFront({ key, cert }, upstream, addedHeaders = {}) {
  const front = https.createServer({ key, cert }, (request, response) => {
    const options = { method: request.method, headers: request.headers, rejectUnauthorized: false };
    const onward = (upstream.startsWith("https") ? https : http).request(upstream + request.url, options, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, ...addedHeaders })),
    );
    request.pipe(onward.on("error", () => response.destroy()));
  });
  return listening(front);
}

/** A proxy that notes the hosts it is asked for, and takes each of them to be this machine. */
export async function startProxy(scheme, { key, cert } = {}) {
  const hosts = new Set();
  const tunnel = (socket, host, port, greeting) => {
    hosts.add(host);
    const onward = net.connect(port, "127.0.0.1").on("error", () => socket.destroy());
    socket.on("error", () => {}).on("close", () => onward.destroy());
    socket.write(greeting);
    socket.pipe(onward).pipe(socket);
  };
  const onConnect = ({ url }, socket) =>
    tunnel(socket, url.split(":")[0], Number(url.split(":")[1]), "HTTP/1.1 200 OK\r\n\r\n");
  const speakSocks = async (socket) => {
    await once(socket, "data");
    socket.write(Buffer.of(5, 0));
    const [request] = await once(socket, "data");
    const host = request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join(".");
    tunnel(socket, host, request.readUInt16BE(request.length - 2), Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
  };
  const server =
    scheme === "socks5"
      ? net.createServer(speakSocks)
      : (scheme === "https" ? https.createServer({ key, cert }) : http.createServer()).on("connect", onConnect);
  return { url: `${scheme}://127.0.0.1:${await listening(server)}`, hosts };
}
