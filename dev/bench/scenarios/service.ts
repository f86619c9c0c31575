import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { type Bench, startAfresh } from "../bench.ts";
import { NAMESPACE } from "../cluster.ts";
import { finishedRun, generate } from "../generated.ts";
import { median } from "../results.ts";
import { type ServedApp, withServedApp } from "../served-app.ts";

const WARM_UP = 5;
/** Lets the sync before finish its bookkeeping. */
const PAUSE_MS = 50;

const samplesFor = ({ runs }: Bench): number => 10 * runs + 1;

export async function measureService(bench: Bench): Promise<void> {
  const { workload, results } = bench;
  await startAfresh(bench, workload);
  await withServedApp(bench, workload, async (app) => {
    await measurePushes(bench, app, "webhook to live");
    // Each object once, since the service slows down on purpose when someone keeps undoing its repairs.
    for (let index = 0; index < Math.min(samplesFor(bench), workload.editable); index++) {
      await sleep(PAUSE_MS);
      results.add("drift to repair", await app.drift(index));
    }
  });
}

/** What the large app is compared with: generated too, and measured just before it. */
export async function measureSmallApp(bench: Bench): Promise<void> {
  const workload = generate(bench.templates);
  await startAfresh(bench, workload);
  await withServedApp(bench, workload, (app) => measurePushes(bench, app, "webhook to live, small app"));
}

/** Ten times the templates, and a finished run for every second one. */
export async function measureLargeApp(bench: Bench, withMemory: boolean): Promise<void> {
  const { cluster, templates } = bench;
  const workload = generate(10 * templates);
  await startAfresh(bench, workload);
  const runs = `/apis/argoproj.io/v1alpha1/namespaces/${NAMESPACE}/workflows`;
  await pLimit(16).map(Array(withMemory ? 5 * templates : 0).keys(), async (number) => {
    await cluster.api("POST", runs, finishedRun(number, 2 * number));
  });
  await withServedApp(bench, workload, async (app) => {
    await measurePushes(bench, app, "webhook to live, large app");
    if (withMemory) await measureMemory(bench, app);
  });
}

async function measureMemory({ templates, results }: Bench, { service, push, remove }: ServedApp): Promise<void> {
  const [sizes, totals]: [number[], number[]] = [[], []];
  const sampler = setInterval(async () => totals.push(await service.residentWithWorkers()), PAUSE_MS);
  try {
    while (sizes.length < Math.max(templates / 2, 5)) {
      await push();
      sizes.push(await service.resident("now"));
    }
  } finally {
    clearInterval(sampler);
  }
  const fifth = Math.floor(sizes.length / 5);
  results.add("memory: first fifth of the pushes", median(sizes.slice(0, fifth)));
  results.add("memory: last fifth of the pushes", median(sizes.slice(-fifth)));
  // No template calls these.
  for (const index of [1, 2, 3]) results.add("removing a template, large app", await remove(index));
  results.add("memory: peak", await service.resident("at its peak"));
  results.add("memory: peak with git's worker", Math.max(...sizes, ...totals));
}

async function measurePushes(bench: Bench, app: ServedApp, series: string): Promise<void> {
  for (let push = -WARM_UP; push < samplesFor(bench); push++) {
    await sleep(PAUSE_MS);
    const { seconds, gitSeconds } = await app.push();
    if (push < 0) continue;
    bench.results.add(series, seconds);
    bench.results.add(`${series}: the git server's share`, gitSeconds);
  }
}
