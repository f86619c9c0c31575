import { setTimeout as sleep } from "node:timers/promises";
import type { Bench } from "../bench.ts";
import { template } from "../generated.ts";
import { newRepository } from "../repository.ts";
import { withService } from "../service.ts";
import { type Item, isAt } from "../workload.ts";

const TEMPLATES_EACH = 5;
const NAMESPACES = 20;
const PROBE_PAUSE_MS = 10;

/** One app for every five templates, each with a folder of one repository. The push changes a template of each. */
export async function measureManyApps(bench: Bench): Promise<void> {
  const { cluster, git, results } = bench;
  const repository = await newRepository(git);
  const apps = Array.from({ length: Math.ceil(bench.templates / TEMPLATES_EACH) }, (_, number) => ({
    name: `app-${number}`,
    namespace: `team-${number % NAMESPACES}`,
    repo: repository.url,
    path: `app-${number}`,
  }));
  const itemsAt = (place: number, revision: number): Item[] =>
    apps.map(({ path, namespace }, number) => {
      // An app has the start of one family: its library, and callers of that.
      const object = template(10 * number + place, revision);
      return { path: `${path}/${place}.yaml`, object: { ...object, metadata: { ...object.metadata, namespace } } };
    });
  await cluster.reset();
  await cluster.addNamespaces(apps.map(({ namespace }) => namespace));
  const first = await repository.push([...Array(TEMPLATES_EACH).keys()].flatMap((place) => itemsAt(place, 0)));

  await withService(bench, { apps }, async (service) => {
    const measure = async (phase: string, commit: string, begin?: () => Promise<unknown>): Promise<void> => {
      const [started, fetches] = [performance.now(), git.requests.fetches];
      const syncs = Promise.all([begin?.(), ...apps.map(({ name }) => service.synced(name, commit))]);
      results.add(`many apps, ${phase}: slowest /healthz`, await slowestAnswer(`${service.url}/healthz`, syncs));
      results.add(`many apps, ${phase}: until all have synced`, (performance.now() - started) / 1000);
      if (begin) results.add(`many apps, ${phase}: fetches`, git.requests.fetches - fetches);
    };
    await measure("first sync", first);
    const edited = itemsAt(0, 1);
    const callWebhooks = (): Promise<unknown> => Promise.all(apps.map(({ name }) => service.callWebhook(name)));
    await measure("one push", await repository.push(edited), callWebhooks);
    for (const { object } of edited) {
      if (!isAt((await cluster.find(object)) ?? {}, 1)) throw new Error(`${object.metadata.name} was not changed.`);
    }
  });
}

/** Asks again and again until the work is over, and returns the longest wait in seconds. */
async function slowestAnswer(url: string, work: Promise<unknown>): Promise<number> {
  let [slowest, isOver] = [0, false];
  const probe = async (): Promise<void> => {
    for (; !isOver; await sleep(PROBE_PAUSE_MS)) {
      const started = performance.now();
      const response = await fetch(url);
      await response.arrayBuffer();
      if (!response.ok) throw new Error(`${url} answered ${response.status}.`);
      slowest = Math.max(slowest, (performance.now() - started) / 1000);
    }
  };
  await Promise.all([probe(), work.finally(() => (isOver = true))]);
  return slowest;
}
