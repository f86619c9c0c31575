import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { run, startDaemon } from "../../dev/cluster/child.ts";
import { eventually } from "../../dev/cluster/eventually.ts";
import { freePort } from "../../dev/cluster/ports.ts";
import { cacheFolder } from "../../dev/cluster/programs.ts";
import { scratchPath } from "../../dev/servers/scratch.ts";

const unpacked = join(cacheFolder, "prometheus");
const env = { PATH: `${process.env.PATH}:${unpacked}/usr/bin` };
const HOW =
  "These tests need prometheus and promtool on the PATH: apt-get install prometheus, or brew install prometheus.";

const isThere = () =>
  Promise.all(["prometheus", "promtool"].map((name) => run(name, ["--version"], { env }))).then(Boolean, () => false);

/** Debian's packages are unpacked rather than installed, since installing starts a server on every interface. */
export async function requirePrometheus() {
  if (await isThere()) return;
  const cwd = scratchPath("packages");
  for (const folder of [cwd, unpacked]) mkdirSync(folder, { recursive: true });
  // Only newer releases of Debian keep promtool in a package of its own.
  const script = `apt-get download prometheus || (apt-get update && apt-get download prometheus)
    apt-get download promtool
    for file in *.deb; do dpkg-deb -x "$file" "$0"; done`;
  await run("sh", ["-c", script, unpacked], { cwd }).catch(() => {});
  if (!(await isThere())) throw new Error(HOW);
}

export async function promtool(...args) {
  return (await run("promtool", args, { env })).stdout;
}

/** Runs promtool's unit tests on these rules. It fails with promtool's account of what differed. */
export function testRules(rules, tests) {
  const folder = scratchPath("rules");
  mkdirSync(folder);
  writeFileSync(join(folder, "rules.yaml"), JSON.stringify({ groups: [{ name: "millrace", rules }] }));
  writeFileSync(join(folder, "tests.yaml"), JSON.stringify({ rule_files: ["rules.yaml"], tests }));
  return promtool("test", "rules", join(folder, "tests.yaml")).catch(({ message, stdout }) => {
    throw new Error(`${message}${stdout}`);
  });
}

/** A Prometheus on loopback that scrapes these URLs as one job. */
export async function startPrometheus({ urls, labels, ruleFile, interval = "1s" }) {
  const folder = scratchPath("prometheus");
  mkdirSync(folder);
  const targets = urls.map((url) => new URL(url).host);
  const config = {
    global: { scrape_interval: interval, evaluation_interval: "1s" },
    rule_files: [ruleFile],
    scrape_configs: [{ job_name: "millrace", static_configs: [{ targets, labels }] }],
  };
  writeFileSync(join(folder, "config.yaml"), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${folder}/config.yaml`, `--storage.tsdb.path=${folder}/data`];
  const { stop } = startDaemon("prometheus", [...flags, `--web.listen-address=${address}`], join(folder, "log"), env);

  const get = async (path, parameters = {}) => {
    const answer = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    if (answer.status !== "success") throw new Error(answer.error);
    return answer.data;
  };
  await eventually(() => get("query", { query: "1" }));
  return { get, stop, query: async (query) => (await get("query", { query })).result };
}
