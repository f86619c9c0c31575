import { join } from "node:path";
import { type Bench, inTurn, startAfresh } from "../bench.ts";
import { DEPLOYERS, type Deployer, failureOf, timeCommand } from "../contenders.ts";
import { applyRaw } from "../floor.ts";
import { isAt, writeItems } from "../workload.ts";

export type Contender = Deployer | "floor";

/** Each contender deploys to an empty cluster. Those in `changing` then deploy again with one file changed. */
export async function measureDeploys(
  bench: Bench,
  contenders: readonly Contender[],
  changing: readonly Contender[],
): Promise<void> {
  const { workload, results } = bench;
  await writeItems(folderOf(bench), workload.items);
  await warmUp(bench, contenders);
  const floor = contenders.filter((name) => name === "floor");
  const deployers = contenders.filter((name) => name !== "floor");
  for (let round = 0; round < bench.runs; round++) {
    // The floor varies the most, and what ran last leaves its mark on the API server. So the floor goes before each.
    for (const name of inTurn(deployers, round).flatMap((deployer) => [...floor, deployer])) {
      await startAfresh(bench, workload);
      await sample(bench, `first deploy: ${name}`, () => deployAll(bench, name));
      if (name === "floor" || !changing.includes(name) || results.failures.has(`first deploy: ${name}`)) continue;
      // Short runs are noisier, and cheap to repeat.
      for (let revision = 1; revision <= (name === "millrace" ? 3 : 1); revision++) {
        await sample(bench, `one file changed: ${name}`, () => deployEdit(bench, name, revision));
      }
      await writeItems(folderOf(bench), [workload.edit(editedIndex(bench), 0)]);
    }
  }
}

const folderOf = ({ folder }: Bench): string => join(folder, "deploy");

const editedIndex = ({ workload }: Bench): number => Math.floor(workload.editable / 2);

/** Brings the API server up to speed, and fills each contender's discovery cache. */
async function warmUp(bench: Bench, contenders: readonly Contender[]): Promise<void> {
  const { workload, folder, signal } = bench;
  await writeItems(join(folder, "warm-up"), [workload.edit(0, 0)]);
  for (const name of contenders) {
    await startAfresh(bench, workload);
    // A contender that fails here fails again when it counts.
    if (name === "floor") await deployAll(bench, name).catch(() => signal.throwIfAborted());
    else await timeCommand(bench, DEPLOYERS[name](join(folder, "warm-up")));
  }
}

async function sample({ results, signal }: Bench, series: string, measure: () => Promise<number>): Promise<void> {
  if (results.failures.has(series)) return;
  try {
    const seconds = await measure();
    results.add(series, seconds);
    console.error(`  ${series} ${seconds.toFixed(2)} s`);
  } catch (error) {
    signal.throwIfAborted();
    results.fail(series, error);
  }
}

async function deployAll(bench: Bench, name: Contender): Promise<number> {
  const objects = bench.workload.items.map(({ object }) => object);
  const seconds = await (name === "floor" ? applyRaw(bench.cluster, objects) : deploy(bench, name));
  await bench.cluster.require(objects);
  return seconds;
}

async function deployEdit(bench: Bench, name: Deployer, revision: number): Promise<number> {
  const edited = bench.workload.edit(editedIndex(bench), revision);
  await writeItems(folderOf(bench), [edited]);
  const seconds = await deploy(bench, name);
  if (!isAt((await bench.cluster.find(edited.object)) ?? {}, revision)) throw new Error("The change is not live.");
  return seconds;
}

async function deploy(bench: Bench, name: Deployer): Promise<number> {
  const finished = await timeCommand(bench, DEPLOYERS[name](folderOf(bench)));
  if (finished.status !== 0) throw failureOf(finished);
  return finished.seconds;
}
