import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import http from "node:http";
import https from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { promisify } from "node:util";

const run = promisify(execFile);

/** Keeps the user's own git settings, such as signing and hooks, out of the way. */
export const gitEnv = {
  PATH: process.env.PATH,
  GIT_CONFIG_GLOBAL: "/dev/null",
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_AUTHOR_NAME: "millrace",
  GIT_AUTHOR_EMAIL: "millrace@example.com",
  GIT_COMMITTER_NAME: "millrace",
  GIT_COMMITTER_EMAIL: "millrace@example.com",
};

export type Files = Record<string, string | Uint8Array | { link: string } | null>;
export type GitServer = Awaited<ReturnType<typeof startGitServer>>;
export type GitRepo = Awaited<ReturnType<typeof createRepo>>;

export interface GitServerOptions {
  /** Basic authentication. Any user name passes when none is given. */
  auth?: { username?: string; password: string };
  tls?: boolean;
  root?: string;
  port?: number;
}

/** Real `git http-backend` on loopback. It takes pushes too. */
export async function startGitServer(options: GitServerOptions = {}) {
  const root = options.root ?? (await mkdtemp(join(tmpdir(), "millrace-git-")));
  await mkdir(root, { recursive: true });
  const tls = options.tls ? await selfSigned(root) : undefined;
  const requests = { listings: 0, fetches: 0, bytes: 0 };
  let cutNext = false;
  let port = options.port ?? 0;
  let repos = 0;

  function handle(request: http.IncomingMessage, response: http.ServerResponse) {
    if (!authorized(request, options.auth)) {
      response.writeHead(401, { "www-authenticate": 'Basic realm="git"' }).end();
      return;
    }
    if (request.method === "GET") requests.listings++;
    let isFetch = false;
    request.on("data", (chunk) => {
      if (isFetch || !chunk.includes("want ")) return;
      isFetch = true;
      requests.fetches++;
    });
    backend(root, request, response, (chunk) => {
      requests.bytes += chunk.length;
      const pack = isFetch && cutNext ? chunk.indexOf("PACK") : -1;
      if (pack < 0) return void response.write(chunk);
      cutNext = false;
      response.write(chunk.subarray(0, pack + ((chunk.length - pack) >> 1)));
      request.socket.end();
    });
  }

  const server = tls ? https.createServer(tls, handle) : http.createServer(handle);
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  async function start() {
    await once(server.listen(port, "127.0.0.1"), "listening");
    port = (server.address() as AddressInfo).port;
  }
  async function stop() {
    const closed = new Promise((resolve) => server.close(resolve));
    for (const socket of sockets) socket.destroy();
    await closed;
  }
  await start();
  const url = `${tls ? "https" : "http"}://127.0.0.1:${port}`;

  return {
    url,
    root,
    ca: tls?.cert,
    requests,
    start,
    stop,
    cutNextPack() {
      cutNext = true;
    },
    newRepo: (name = `repo-${++repos}`) => createRepo(root, name, url),
    async close() {
      await stop();
      await rm(root, { recursive: true, force: true });
    },
  };
}

function authorized(request: http.IncomingMessage, auth: GitServerOptions["auth"]) {
  if (!auth) return true;
  const [username, ...password] = Buffer.from(request.headers.authorization?.replace(/^Basic /, "") ?? "", "base64")
    .toString()
    .split(":");
  return password.join(":") === auth.password && (auth.username ?? username) === username;
}

function backend(
  root: string,
  request: http.IncomingMessage,
  response: http.ServerResponse,
  send: (chunk: Buffer) => void,
) {
  const url = new URL(request.url ?? "/", "http://git");
  const child = spawn("git", ["http-backend"], {
    stdio: ["pipe", "pipe", "ignore"],
    env: {
      ...gitEnv,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROTOCOL: request.headers["git-protocol"] as string | undefined,
      REMOTE_USER: "millrace",
      REQUEST_METHOD: request.method,
      PATH_INFO: url.pathname,
      QUERY_STRING: url.search.slice(1),
      CONTENT_TYPE: request.headers["content-type"],
      HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
    },
  });
  request.pipe(child.stdin).on("error", () => {});
  response.on("close", () => child.kill());
  child.on("error", () => response.destroy());
  let head: Buffer | undefined = Buffer.alloc(0);
  child.stdout.on("end", () => response.end());
  child.stdout.on("data", (chunk) => {
    if (!head) return send(chunk);
    head = Buffer.concat([head, chunk]);
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return;
    const lines = head.toString("latin1", 0, end).split("\r\n");
    const { Status = "200", ...headers } = Object.fromEntries(lines.map((line) => line.split(": ")));
    response.writeHead(Number.parseInt(Status, 10), headers);
    send(head.subarray(end + 4));
    head = undefined;
  });
}

async function selfSigned(folder: string) {
  const [key, cert] = [join(folder, "tls.key"), join(folder, "tls.crt")];
  const args = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=git";
  await run("openssl", [...args.split(" "), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]);
  return { key: await readFile(key, "utf8"), cert: await readFile(cert, "utf8") };
}

async function createRepo(root: string, name: string, serverUrl: string) {
  const bare = join(root, `${name}.git`);
  const work = join(root, `${name}.work`);
  async function git(...args: string[]) {
    return (await run("git", args, { cwd: work, env: gitEnv, maxBuffer: 1 << 28 })).stdout.trim();
  }
  async function push(message: string) {
    await git("add", "--all", "--force");
    await git("-c", "gc.auto=0", "commit", "--quiet", "--allow-empty", "--message", message);
    await git("push", "--quiet", "--force", bare, "HEAD");
    return git("rev-parse", "HEAD");
  }
  await mkdir(work, { recursive: true });
  await git("init", "--quiet", "--template=", "--initial-branch=main", "--bare", bare);
  await git("init", "--quiet", "--template=", "--initial-branch=main");

  return {
    url: `${serverUrl}/${name}.git`,
    bare,
    work,
    git,
    /** Writes the files (null removes one), commits and pushes. */
    async commit(files: Files, message = "Change files") {
      for (const [path, content] of Object.entries(files)) await place(join(work, path), content);
      return push(message);
    },
    async commitFolder(folder: string, into = "") {
      const filter = (path: string) => basename(path) !== ".git";
      await cp(folder, join(work, into), { recursive: true, verbatimSymlinks: true, filter });
      await run("chmod", ["-R", "u+w", join(work, into)]);
      return push(`Add ${basename(folder)}`);
    },
    async forcePush(commit: string) {
      await git("reset", "--quiet", "--hard", commit);
      await git("push", "--quiet", "--force", bare, "HEAD");
    },
    async tag(tag: string, { annotated = false } = {}) {
      await git("tag", "--force", ...(annotated ? ["--message", tag] : []), tag);
      await git("push", "--quiet", "--force", bare, `refs/tags/${tag}`);
    },
  };
}

async function place(path: string, content: Files[string]) {
  await rm(path, { recursive: true, force: true });
  if (content === null) return;
  await mkdir(dirname(path), { recursive: true });
  if (typeof content === "object" && "link" in content) await symlink(content.link, path);
  else await writeFile(path, content);
}
