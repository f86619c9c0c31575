import http from "node:http";
import net from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { fixture, latest, listening, signal } from "./fixture.ts";

function forward(request, response, url, change = (body) => body) {
  const onward = http.request(url, { method: request.method, headers: request.headers }, async (answer) => {
    const body = await change(Buffer.concat(await answer.toArray()));
    response.writeHead(answer.statusCode, { "content-type": answer.headers["content-type"] ?? "text/plain" }).end(body);
  });
  request.pipe(onward);
}

async function serve(handler) {
  return `http://127.0.0.1:${await listening(http.createServer(handler))}`;
}

test("a mirror gives nothing to an app without the right credentials", async () => {
  const { repo, repositories } = await fixture({ auth: { password: "right:é" } });
  const commit = await repo.commit({ a: "private" });
  const freshAfter = performance.now();
  expect(await latest(repositories.open({ repo: repo.url, auth: { token: "right:é" } }), "a")).toBe("private");

  for (const [auth, cause] of [
    [undefined, "wants credentials"],
    [{ token: "wrong" }, "refused the credentials"],
  ]) {
    const other = repositories.open({ repo: repo.url, auth });
    await expect(other.resolve("main", { signal, freshAfter })).rejects.toThrow(cause);
    await expect(other.resolve(commit, { signal, freshAfter })).rejects.toThrow(cause);
    await expect(other.tree(commit, signal)).rejects.toThrow(cause);
    await expect(other.contains(commit, commit, signal)).rejects.toThrow(cause);
    await expect(other.subjectOf(commit, signal)).rejects.toThrow(cause);
  }
});

test("credentials are read at each use, and revoked ones lose the mirror", async () => {
  const auth = { username: "deploy", password: "old" };
  const { repo, repositories } = await fixture({ auth });
  const commit = await repo.commit({ a: "1" });
  let password = "old";
  const repository = repositories.open({
    repo: repo.url,
    auth: { username: "deploy", password: async () => password },
  });
  await latest(repository, "a");
  auth.password = "new";
  await expect(latest(repository, "a")).rejects.toThrow("HTTP 401");
  await expect(repository.tree(commit, signal)).rejects.toThrow("HTTP 401");
  password = "new";
  expect(await latest(repository, "a")).toBe("1");
});

test("an own CA is trusted only when given, also through a proxy", async () => {
  const { server, repo, repositories, repository } = await fixture({ tls: true });
  await repo.commit({ a: "1" });
  await expect(latest(repository, "a")).rejects.toThrow("its certificate is not trusted");
  const auth = { ca: server.ca };
  expect(await latest(repositories.open({ repo: repo.url, auth }), "a")).toBe("1");

  const logins = [];
  const tunnel = http.createServer().on("connect", (request, socket) => {
    logins.push(atob(request.headers["proxy-authorization"].slice(6)));
    const onward = net.connect(Number(new URL(server.url).port), "127.0.0.1");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket
      .on("error", () => {})
      .pipe(onward.on("error", () => {}))
      .pipe(socket);
  });
  const proxy = `http://user:word@127.0.0.1:${await listening(tunnel)}`;
  expect(await latest(repositories.open({ repo: repo.url, auth, proxy }), "a")).toBe("1");
  expect(logins).toEqual(["user:word", "user:word"]);
  await expect(latest(repositories.open({ repo: repo.url, proxy }), "a")).rejects.toThrow("not trusted");
});

test("the environment's proxy settings are honoured", async () => {
  const { repo, repository } = await fixture();
  await repo.commit({ a: "1" });
  let proxied = 0;
  vi.stubEnv("http_proxy", await serve((request, response) => ++proxied && forward(request, response, request.url)));
  vi.stubEnv("no_proxy", "example.com");
  vi.stubEnv("NO_PROXY", "");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect([await latest(repository, "a"), proxied]).toEqual(["1", 2]);
  vi.stubEnv("no_proxy", "127.0.0.0/8");
  expect([await latest(repository, "a"), proxied]).toEqual(["1", 2]);
});

test("no branch's name is taken for a capability, for protocol text or for another branch", async () => {
  const { repo, repository } = await fixture();
  await repo.commit({ a: "main" });
  const names = ["try/object-format=sha256", "object-format=sha256", "ERR", "PACK", "0000", "shallow", "main\u00a0"];
  await repo.git("switch", "--create", "other");
  await repo.commit({ a: "other" });
  await repo.git("push", repo.bare, ...names.map((name) => `HEAD:refs/heads/${name}`));
  await repo.git("--git-dir", repo.bare, "symbolic-ref", "HEAD", `refs/heads/${names[0]}`);
  expect(await latest(repository, "a", "main")).toBe("main");
  for (const name of [undefined, ...names]) expect(await latest(repository, "a", name)).toBe("other");
});

test("a SHA-256 repository is refused", async () => {
  const { server, repo, repositories } = await fixture();
  await repo.git("init", "--object-format=sha256", `${server.root}/new`);
  await repo.git("-C", `${server.root}/new`, "commit", "--allow-empty", "--message", "First");
  await expect(latest(repositories.open({ repo: `${server.url}/new` }), "a")).rejects.toThrow("SHA-256");
});

test("redirects are followed, and credentials stay with the configured host", async () => {
  const { server, repo, repositories } = await fixture({ auth: { password: "right" } });
  await repo.commit({ a: "1" });
  const front = await serve((request, response) => {
    const [, route, rest] = /^\/(\w+)(.*)/.exec(request.url);
    const location = { renamed: `/here${rest}`, away: repo.url + rest, loop: request.url }[route];
    if (location) response.writeHead(301, { location }).end();
    else forward(request, response, repo.url + rest);
  });
  const read = (route) => latest(repositories.open({ repo: `${front}/${route}`, auth: { token: "right" } }), "a");
  expect(await read("renamed")).toBe("1");
  await expect(read("away")).rejects.toThrow(`redirects to ${server.url}, which is not sent the credentials`);
  await expect(read("loop")).rejects.toThrow("redirects more than 5 times");
});

test("nobody gets a listing that began before their trigger", async () => {
  const { server, repo, repositories } = await fixture();
  const first = await repo.commit({ a: "1" });
  const held = [];
  const url = await serve((request, response) =>
    forward(request, response, repo.url + request.url.slice(2), (body) =>
      held.length > 0 ? body : new Promise((resolve) => held.push(() => resolve(body))),
    ),
  );
  const repository = repositories.open({ repo: `${url}/r` });
  const early = repository.resolve("main", { signal });
  await expect.poll(() => held.length, { timeout: 20_000 }).toBe(1);
  const second = await repo.commit({ a: "2" });
  const late = [repository.resolve("main", { signal }), repository.resolve("main", { signal })];
  held[0]();
  expect(await Promise.all([early, ...late])).toEqual([first, second, second]);
  expect(server.requests.listings).toBe(2);
});

test("a server that refuses shallow clones gets a full fetch", async () => {
  const { repo, repositories } = await fixture();
  await repo.commit({ a: "1" });
  const url = await serve(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    if (body.includes("deepen")) return void response.writeHead(400).end();
    forward(
      { method: request.method, headers: request.headers, pipe: (to) => to.end(body) },
      response,
      repo.url + request.url.slice(2),
    );
  });
  expect(await latest(repositories.open({ repo: `${url}/r` }), "a")).toBe("1");
});

test("a silent server is given up on", async () => {
  const { repositories } = await fixture({ silenceMs: 100 });
  const url = await serve((request, response) => request.url.startsWith("/stalls") && response.write("001e"));
  for (const name of ["stalls", "mute"]) {
    await expect(latest(repositories.open({ repo: `${url}/${name}` }), "a")).rejects.toThrow("silent for 0.1 s");
  }
});

test("a dead server holds up no other, a caller can leave, and closing ends the wait", async () => {
  const { repo, repository, repositories } = await fixture();
  await repo.commit({ a: "1" });
  const dead = repositories.open({ repo: `${await serve(() => {})}/r` });
  const leaving = new AbortController();
  const [left, stayed] = [leaving.signal, signal].map((signal) => dead.resolve("main", { signal }).catch(String));
  expect(await latest(repository, "a")).toBe("1");
  leaving.abort(new Error("left"));
  expect(await left).toBe("Error: left");
  await repositories.close();
  expect(await stayed).toContain("millrace is stopping");
});

test.for([
  [200, "<html>Sign in</html>", "not a git server's list of refs"],
  [200, "001e# service=git-upload-pack\n0000000eversion 2\n0000", "not a git server's list of refs"],
  [200, `001e# service=git-upload-pack\n00000050${"1".repeat(40)} refs/heads/0000`, "not a git server's list of refs"],
  [200, "", "not a git server's list of refs"],
  [200, "0020ERR no hunter2 \u001b[31mhere", "the server said: no *** [31mhere."],
  [404, "hunter2", "no such repository"],
  [503, "hunter2", "HTTP 503 Service Unavailable"],
])("an answer of %i %j is explained", async ([status, body, cause]) => {
  const { repositories } = await fixture();
  const url = await serve((_request, response) => response.writeHead(status).end(body));
  const repo = `${url.replace("//", "//hunter2@")}/r`;
  const message = await latest(repositories.open({ repo, auth: { token: "hunter2" } }), "a").catch(String);
  expect(message).toContain(cause);
  expect(message).not.toContain("hunter2");
});
