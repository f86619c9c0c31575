import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { ServerResponse } from "node:http";
import { run } from "../cluster/child.ts";
import { type GitServer, gitEnv } from "../servers/git-server.ts";
import { type Item, textOf } from "./workload.ts";

export interface Repository {
  readonly url: string;
  /** Commits these files on top of the others, without the removed ones, and returns the commit. */
  push(items: readonly Item[], removed?: readonly Item[]): Promise<string>;
}

/** Commits go straight into the served repository, as a work tree of 11,000 files would slow every push. */
export async function newRepository(server: GitServer): Promise<Repository> {
  const { url, bare } = await server.newRepo();
  const data = (text: string): string => `data ${Buffer.byteLength(text)}\n${text}\n`;
  let tip: string | undefined;
  return {
    url,
    async push(items, removed = []) {
      const commands = [
        `commit refs/heads/main\nmark :1\ncommitter millrace <millrace@example.com> now\n${data("Change files")}`,
        tip ? `from ${tip}\n` : "",
        ...items.map((item) => `M 100644 inline ${item.path}\n${data(textOf(item))}`),
        ...removed.map(({ path }) => `D ${path}\n`),
        "\nget-mark :1\n",
      ];
      const importing = run("git", ["fast-import", "--quiet", "--date-format=now"], { cwd: bare, env: gitEnv });
      importing.child.stdin?.on("error", () => {}).end(commands.join(""));
      tip = (await importing).stdout.trim();
      return tip;
    },
  };
}

/** The seconds for which the git server, which runs in this process, was at work during `work`. */
export async function gitServerTime(work: () => Promise<void>): Promise<number> {
  let seconds = 0;
  const onRequest = (message: unknown): void => {
    const started = performance.now();
    (message as { response: ServerResponse }).response.once("finish", () => {
      seconds += (performance.now() - started) / 1000;
    });
  };
  subscribe("http.server.request.start", onRequest);
  await work().finally(() => unsubscribe("http.server.request.start", onRequest));
  return seconds;
}
