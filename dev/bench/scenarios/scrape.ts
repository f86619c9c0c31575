import { randomUUID } from "node:crypto";
import { WORKFLOW_TEMPLATE } from "../../../src/argo/kinds.ts";
import { refKey } from "../../../src/model/object.ts";
import type { StoredRun } from "../../../src/runs/history/format.ts";
import { Journal } from "../../../src/runs/history/journal.ts";
import { HistoryStore } from "../../../src/runs/history/store.ts";
import { timestamp } from "../../../src/runs/workflow.ts";
import { eventually } from "../../cluster/eventually.ts";
import { type Bench, startAfresh } from "../bench.ts";
import { NAMESPACE } from "../cluster.ts";
import { generate, nameOf } from "../generated.ts";
import { newRepository } from "../repository.ts";
import { type Service, withService } from "../service.ts";

const APP = { namespace: NAMESPACE, name: "bench" };
const SCRAPES_PER_RUN = 3;
const PATIENCE_MS = 120_000;

/** Scrapes the large app before any template has run, and again after a restart with a result for each. */
export async function measureScrape(bench: Bench): Promise<void> {
  const templates = 10 * bench.templates;
  const workload = generate(templates);
  await startAfresh(bench, workload);
  const repository = await newRepository(bench.git);
  const commit = await repository.push(workload.items);
  const apps = [{ ...APP, repo: repository.url, dryRun: false }];
  const measure = (state: string, metric: string): Promise<void> =>
    withService(bench, { apps }, async (service) => {
      await service.synced(APP.name, commit);
      const lastSeries = `\n${metric}{app="${APP.name}",template="${nameOf(templates - 1)}"`;
      const isLoaded = async (): Promise<boolean> => (await scrape(service)).text.includes(lastSeries);
      await eventually(isLoaded, { signal: bench.signal, timeout: PATIENCE_MS, interval: 1000 });
      await measureScrapes(bench, service, `scrape, ${state}`, templates);
    });
  await measure("idle", "millrace_runs_total");
  await writeHistory(bench, templates, commit);
  await measure("all have run", "millrace_run_last_info");
}

async function measureScrapes(
  { runs, results }: Bench,
  service: Service,
  name: string,
  templates: number,
): Promise<void> {
  let text = "";
  for (let count = 0; count < SCRAPES_PER_RUN * runs; count++) {
    const answer = await scrape(service);
    results.add(`${name}: milliseconds`, answer.ms);
    text = answer.text;
  }
  const series = text.split("\n").filter((line) => line !== "" && !line.startsWith("#"));
  const ofTemplates = series.filter((line) => line.includes('template="') && !line.startsWith("millrace_cron_"));
  results.add(`${name}: series per template`, ofTemplates.length / templates);
  results.add(`${name}: series`, series.length);
  results.add(`${name}: bytes`, Buffer.byteLength(text));
  results.add(`memory: ${name}`, await service.resident("at its peak"));
}

async function scrape({ url }: Service): Promise<{ readonly text: string; readonly ms: number }> {
  const started = performance.now();
  const response = await fetch(`${url}/metrics`);
  const text = await response.text();
  if (!response.ok) throw new Error(`The scrape was answered with ${response.status}.`);
  return { text, ms: performance.now() - started };
}

/** The runs are recent, because only then does a template have its histograms. */
async function writeHistory({ cluster, signal }: Bench, templates: number, revision: string): Promise<void> {
  const store = new HistoryStore(cluster.client, APP);
  const journal = new Journal(await store.load(signal), Date.now(), () => {});
  const [createdAt, finishedAt] = [timestamp(Date.now() - 120_000), timestamp(Date.now() - 60_000)];
  for (let index = 0; index < templates; index++) {
    const template = nameOf(index);
    const result: StoredRun = {
      ...{ namespace: NAMESPACE, name: `${template}-1`, uid: randomUUID(), status: "successful", revision },
      ...{ template, templateKind: "WorkflowTemplate", createdAt, startedAt: createdAt, finishedAt },
      source: refKey({ ...WORKFLOW_TEMPLATE, namespace: NAMESPACE, name: template }),
    };
    store.add(result);
  }
  await store.save((share) => journal.toStored(share), signal);
}
