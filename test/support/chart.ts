import { fileURLToPath } from "node:url";
import { loadAll } from "js-yaml";
import { afterAll } from "vitest";
import { run } from "../../dev/cluster/child.ts";

export const chart = fileURLToPath(new URL("../../charts/millrace", import.meta.url));
const releases = new Map();

// A release has objects outside its namespace.
afterAll(() => Promise.all([...releases.values()].map((release) => run("helm", ["uninstall", ...release]))));

export async function helm(args, values = {}) {
  const running = run("helm", [...args, "--values", "-"]);
  running.child.stdin?.end(JSON.stringify(values));
  return (await running).stdout;
}

/** The chart's objects, with no word to the cluster. */
export async function render(values = {}, namespace = "ops", name = "millrace") {
  return loadAll(await helm(["template", name, chart, "--namespace", namespace], values)).filter(Boolean);
}

/** Installs or upgrades a release, which is uninstalled when the test file ends. */
export async function install(namespace, values = {}, name = "millrace") {
  await helm(["upgrade", "--install", name, chart, "--namespace", namespace], values);
  releases.set(`${namespace}/${name}`, [name, "--namespace", namespace]);
}
