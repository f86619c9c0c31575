import { setMaxListeners } from "node:events";
import { mkdtemp, writeFile } from "node:fs/promises";
import { availableParallelism, loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { CommanderError } from "commander";
import { messageOf } from "../../src/lib/errors.ts";
import { interruption } from "../cluster/interruption.ts";
import { removeFolder } from "../cluster/remove-folder.ts";
import { startGitServer } from "../servers/git-server.ts";
import { drawChart } from "./chart.ts";
import { Cluster } from "./cluster.ts";
import { PEERS } from "./contenders.ts";
import { generate } from "./generated.ts";
import { measure } from "./measure.ts";
import { type Options, parseOptions } from "./options.ts";
import { readFolder } from "./own-folder.ts";
import { buildPrograms } from "./programs.ts";
import { formatReport } from "./report.ts";
import { Results } from "./results.ts";
import { deployersFor, ROWS } from "./rows.ts";

setMaxListeners(0);
const signal = interruption();
const cleanUps: (() => Promise<void>)[] = [];
try {
  await run(parseOptions());
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else {
    console.error(messageOf(signal.reason ?? error));
    process.exitCode = 1;
  }
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}

async function run(options: Options): Promise<void> {
  if (process.platform !== "linux") throw new Error("The benchmark runs on Linux only.");
  const workload = options.folder ? await readFolder(options.folder, signal) : generate(options.templates);
  await buildPrograms(deployersFor(options.rows).deploying.includes("Flux"), signal, console.error);
  const [load = 0] = loadavg();
  const folder = await mkdtemp(join(tmpdir(), "millrace-bench-"));
  cleanUps.push(() => removeFolder(folder));
  // The proxy keeps its files there.
  process.env.MILLRACE_TEST_FOLDER = folder;
  const git = await startGitServer({ root: join(folder, "git") });
  cleanUps.push(git.close);
  console.error("Starting an API server with Argo's full CRDs.");
  const cluster = await Cluster.start(join(folder, "cluster"), signal);
  cleanUps.push(() => cluster.stop());
  await cluster.ready();

  const results = new Results();
  const { runs, templates, rows, chart } = options;
  await measure({ folder, cluster, git, workload, runs, templates, results, signal }, options);
  console.log(`\n${workload.title}. Node ${process.versions.node} on ${availableParallelism()} cores.`);
  console.log(`Load average before the start: ${load.toFixed(2)}.`);
  if (!PEERS.includes("kapp")) console.log("kapp is not on the PATH, so it was left out.");
  const chosen = rows.map((name) => ROWS[name]);
  console.log(`\n${formatReport(chosen, results)}`);
  if (chart) await writeFile(chart, drawChart(results));
  // A missed target is a figure like any other: only a measurement that could not be made is a failure.
  if (results.failures.size > 0) process.exitCode = 1;
}
