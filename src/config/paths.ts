import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { parseAddress } from "../git/address.ts";
import type { AppConfig, Config } from "./schema.ts";

/** Makes every path on this machine absolute, so that the working folder does not matter. */
export function anchorPaths(config: Config, folder: string): Config {
  const anchor = (path: string): string =>
    path.startsWith("~/") ? join(homedir(), path.slice(2)) : resolve(folder, path);

  function anchorSecrets<Value>(value: Value): Value {
    if (Array.isArray(value)) return value.map(anchorSecrets) as Value;
    if (typeof value !== "object" || value === null) return value;
    if ("file" in value && typeof value.file === "string" && Object.keys(value).length === 1) {
      return { file: anchor(value.file) } as Value;
    }
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, anchorSecrets(inner)])) as Value;
  }

  function anchorApp(app: AppConfig): AppConfig {
    const address = parseAddress(app.repo);
    const repo = address.kind === "local" ? anchor(address.path) : app.repo;
    // AWX variables are the user's own data, even where they look like a secret's reference.
    return { ...anchorSecrets(app), repo, ...(app.awx && { awx: app.awx }) };
  }

  return { ...config, cacheDir: anchor(config.cacheDir), apps: config.apps.map(anchorApp) };
}
