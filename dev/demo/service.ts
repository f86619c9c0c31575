import { createHmac, randomUUID } from "node:crypto";
import { readFileSync, watch } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { dump } from "js-yaml";
import { type Daemon, startDaemon } from "../cluster/child.ts";
import { freePort } from "../cluster/ports.ts";

export const program = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
export const appName = "rivers";

export interface Service extends Daemon {
  readonly url: string;
  readonly config: string;
  /** What a git host does after a push. */
  sendWebhook(): Promise<void>;
  followLog(show: (line: string) => void): void;
}

export async function startService(
  folder: string,
  kubeconfig: string,
  repo: string,
  namespace: string,
): Promise<Service> {
  const [config, log] = [join(folder, "millrace.yaml"), join(folder, "millrace.log")];
  const listen = `127.0.0.1:${await freePort()}`;
  const secret = randomUUID();
  const webhook = { secret: { env: "WEBHOOK_SECRET" } };
  const app = { name: appName, repo, namespace, interval: "3s", webhook, awx: { vars: { playbook_repository: repo } } };
  await writeFile(config, dump({ listen, cacheDir: join(folder, "cache"), apps: [app] }));
  const env = { KUBECONFIG: kubeconfig, WEBHOOK_SECRET: secret };
  return {
    ...startDaemon(process.execPath, [program, "serve", "--config", config], log, env),
    url: `http://${listen}`,
    config,
    async sendWebhook() {
      const body = "{}";
      const signature = `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;
      const headers = { "x-github-event": "push", "x-hub-signature-256": signature };
      const { status } = await fetch(`http://${listen}/webhooks/${appName}`, { method: "POST", headers, body });
      if (status !== 202) throw new Error(`The service answered the webhook with ${status}. See ${log}.`);
    },
    followLog(show) {
      const lines = (): string[] => readFileSync(log, "utf8").split("\n").slice(0, -1);
      let shown = lines().length;
      watch(log, { persistent: false }, () => {
        for (const line of lines().slice(shown)) {
          show(line);
          shown++;
        }
      });
    },
  };
}
