import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { startGitServer } from "../../../dev/servers/git-server.ts";
import { Repositories } from "../../../src/source/git/repositories.ts";

export const { signal } = new AbortController();

export async function fixture({ silenceMs, ...serverOptions } = {}) {
  const server = await startGitServer(serverOptions);
  const cacheDir = await mkdtemp(join(tmpdir(), "millrace-cache-"));
  const reclones = [];
  const started = [];
  function restart() {
    started.push(new Repositories({ cacheDir, silenceMs, log: { info: ({ reason }) => reclones.push(reason) } }));
    return started.at(-1);
  }
  onTestFinished(async () => {
    await Promise.all(started.map((repositories) => repositories.close()));
    await server.close();
    await rm(cacheDir, { recursive: true, force: true });
  });
  const repositories = restart();
  const repo = await server.newRepo();
  const cached = async (pattern) =>
    (await readdir(cacheDir, { recursive: true }))
      .filter((file) => pattern.test(file))
      .map((file) => join(cacheDir, file));
  return {
    server,
    repo,
    cacheDir,
    cached,
    reclones,
    restart,
    repositories,
    repository: repositories.open({ repo: repo.url }),
  };
}

export async function textAt(repository, commit, path) {
  return Buffer.from(await (await repository.tree(commit, signal)).read(path)).toString();
}

export async function latest(repository, path, ref?) {
  return textAt(repository, await repository.resolve(ref, { signal }), path);
}

/** Starts a server on loopback for one test, and gives its port. */
export async function listening(server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy ? socket.destroy() : socket.end();
    server.close();
  });
  return server.address().port;
}
