import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { kill, spawnTied } from "../../cluster/child.ts";
import type { Bench } from "../bench.ts";
import { template } from "../generated.ts";
import { newRepository } from "../repository.ts";
import { withService } from "../service.ts";
import { type Item, isAt } from "../workload.ts";

const TEMPLATES_EACH = 5;
const NAMESPACES = 20;
const PROBE = fileURLToPath(new URL("../health-probe.mjs", import.meta.url));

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
      const fetches = git.requests.fetches;
      const slowest = await slowestAnswer(`${service.url}/healthz`, async () => {
        const started = performance.now();
        await Promise.all([begin?.(), ...apps.map(({ name }) => service.synced(name, commit))]);
        results.add(`many apps, ${phase}: until all have synced`, (performance.now() - started) / 1000);
      });
      results.add(`many apps, ${phase}: slowest /healthz`, slowest);
      if (begin) results.add(`many apps, ${phase}: fetches`, git.requests.fetches - fetches);
    };
    await measure("first sync", first);
    const callWebhooks = (): Promise<unknown> => Promise.all(apps.map(({ name }) => service.callWebhook(name)));
    for (let revision = 1; revision <= bench.runs; revision++) {
      const edited = itemsAt(0, revision);
      await measure("one push", await repository.push(edited), callWebhooks);
      for (const { object } of edited) {
        const live = (await cluster.find(object)) ?? {};
        if (!isAt(live, revision)) throw new Error(`${object.metadata.name} was not changed.`);
      }
    }
  });
}

/** The longest wait, in seconds, from just before the work until just after it. */
async function slowestAnswer(url: string, work: () => Promise<void>): Promise<number> {
  const probe = spawnTied(process.execPath, [PROBE, url], { stdio: ["ignore", "pipe", "inherit"] });
  let [slowest, isOver] = [0, false];
  let working: Promise<void> | undefined;
  try {
    for await (const line of createInterface({ input: probe.stdout as Readable })) {
      slowest = Math.max(slowest, Number(line));
      if (isOver) return await (working as Promise<void>).then(() => slowest);
      working ??= work().finally(() => (isOver = true));
      working.catch(() => {});
    }
    throw new Error(`${url} stopped answering.`);
  } finally {
    await kill(probe);
  }
}
