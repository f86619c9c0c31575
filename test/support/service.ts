import { createHmac } from "node:crypto";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { folderOf, startMillrace } from "./cli.ts";
import { eventually, kubeconfig as sharedKubeconfig } from "./cluster.ts";

const HOOK_SECRET = "a-webhook-secret";

/** Starts `millrace serve`. Apps get a webhook, and an interval so long that only what a test does causes a sync. */
export async function startService(
  apps,
  { kubeconfig = sharedKubeconfig, folder = folderOf(), env = {}, config = {}, program = undefined, args = [] } = {},
) {
  const configFile = join(folder, "millrace.yaml");
  const configure = (next) => {
    const filled = next.map((app) => ({ interval: "1h", webhook: { secret: { env: "HOOK_SECRET" } }, ...app }));
    const whole = { listen: "127.0.0.1:0", cacheDir: join(folder, "cache"), ...config, apps: filled };
    writeFileSync(`${configFile}.new`, JSON.stringify(whole, null, 2));
    renameSync(`${configFile}.new`, configFile);
  };
  configure(apps);
  const process = startMillrace(["serve", "--config", configFile, ...args], {
    env: { KUBECONFIG: kubeconfig, HOOK_SECRET, ...env },
    program,
  });
  const logs = () =>
    process.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const { port } = await Promise.race([
    eventually(() => logs().find(({ msg }) => msg === "listening") ?? process.child.exitCode !== null),
    process.exited.then(() => ({})),
  ]);
  if (!port) throw new Error(`The service did not start: ${process.stderr}`);
  const url = `http://127.0.0.1:${port}`;
  const metrics = async () => (await fetch(`${url}/metrics`)).text();

  const service = {
    url,
    folder,
    configFile,
    process,
    configure,
    logs,
    metrics,
    stop: process.stop,
    /** The value of one series, written as the text format has it, or undefined. */
    async metric(series) {
      const line = (await metrics()).split("\n").find((text) => text.startsWith(`${series} `));
      return line === undefined ? undefined : Number(line.slice(series.length));
    },
    async hook(app, secret = HOOK_SECRET) {
      const signature = `sha256=${createHmac("sha256", secret).update("{}").digest("hex")}`;
      const response = await fetch(`${url}/webhooks/${app}`, {
        method: "POST",
        body: "{}",
        headers: { "X-Hub-Signature-256": signature },
      });
      await response.arrayBuffer();
      return response.status;
    },
    /** Waits for the log line that ends a sync of this commit, and returns it. */
    async result(app, revision, expected = "succeeded") {
      const lines = () => logs().filter((line) => line.app === app);
      const find = () => lines().find((line) => line.revision === revision && line.msg === `sync ${expected}`);
      return eventually(() => find() ?? false).catch(() => {
        throw new Error(
          `No sync of ${revision} ${expected}:\n${lines()
            .slice(-8)
            .map((line) => JSON.stringify(line))
            .join("\n")}\n${process.stderr}`,
        );
      });
    },
    /** Commits, calls the webhook and waits for the result. Returns the commit. */
    async push(app, repo, files, expected = "succeeded") {
      const revision = await repo.commit(files);
      await service.hook(app);
      await service.result(app, revision, expected);
      return revision;
    },
  };
  return service;
}
