import { isTemplate } from "../../../src/argo/kinds.ts";
import { CONFIG_MAP } from "../../../src/model/kinds.ts";
import { historyName } from "../../../src/state/ownership.ts";
import { eventually } from "../../cluster/eventually.ts";
import { startFaultProxy } from "../../servers/fault-proxy.ts";
import { type Bench, startAfresh } from "../bench.ts";
import { NAMESPACE } from "../cluster.ts";
import { newRepository } from "../repository.ts";
import { withService } from "../service.ts";

const INTERVALS = 5;

/** Counts what the service asks of the API server, through a proxy, while git has nothing new. */
export async function measureIdle(bench: Bench): Promise<void> {
  const { cluster, git, workload, results, signal } = bench;
  await startAfresh(bench, workload);
  const repository = await newRepository(git);
  const commit = await repository.push(workload.items);
  const proxy = await startFaultProxy(cluster.plane.kubeconfig);
  const apps = [{ name: "bench", namespace: NAMESPACE, repo: repository.url, interval: "1s", dryRun: false }];
  const pass = async (intervals: number): Promise<void> => {
    const until = git.requests.listings + intervals;
    await eventually(() => git.requests.listings >= until, { signal });
  };
  await withService(bench, { apps, kubeconfig: proxy.kubeconfig }, async (service) => {
    await service.synced("bench", commit);
    // An app with templates writes its history of runs once, shortly after its first sync.
    if (workload.items.some(({ object }) => isTemplate(object) || object.kind === "CronWorkflow")) {
      const history = {
        ...CONFIG_MAP,
        namespace: NAMESPACE,
        name: historyName({ namespace: NAMESPACE, name: "bench" }),
      };
      await eventually(async () => (await cluster.client.get(history)) !== undefined, { signal });
    }
    // Watches start once the sync is over.
    await pass(2);
    proxy.requests.length = 0;
    await pass(INTERVALS);
    const writes = proxy.requests.filter(({ method }) => method !== "GET");
    results.add("idle interval: writes", writes.length / INTERVALS);
    results.add("idle interval: requests", proxy.requests.length / INTERVALS);
  }).finally(proxy.close);
}
