// Random commits under random faults. MILLRACE_SOAK_ROUNDS and MILLRACE_SOAK_SEED choose the length and the rounds.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { startFaultProxy } from "../../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../../dev/servers/git-server.ts";
import { liveHolder } from "../../../src/state/lock.ts";
import { newApp, pathOf } from "../../support/app.ts";
import { folderOf } from "../../support/cli.ts";
import { eventually, privateApiServer } from "../../support/cluster.ts";
import * as make from "../../support/objects.ts";
import { startService } from "../../support/service.ts";
import { faultsOf } from "./faults.ts";
import { idOf, objectsOf, randomHistory, seeded } from "./history.ts";

const ROUNDS = Number(process.env.MILLRACE_SOAK_ROUNDS ?? 8);
const SEED = Number(process.env.MILLRACE_SOAK_SEED ?? 1);
const KINDS = [
  make.configMap(""),
  make.secret("", {}),
  make.object("v1", "ServiceAccount", ""),
  make.template(""),
  make.schedule("", ""),
];

async function newWorld(onEnd) {
  const cluster = await privateApiServer({ crds: "minimal", collectGarbage: true });
  const [git, proxy, app] = await Promise.all([
    startGitServer(),
    startFaultProxy(cluster.kubeconfig),
    newApp({ cluster }),
  ]);
  const [repo, folder, random] = [await git.newRepo(), folderOf(), seeded(SEED)];
  const namespaces = [app.namespace, await cluster.newNamespace()];
  const start = () => startService([app.from(repo, { interval: "300ms" })], { kubeconfig: proxy.kubeconfig, folder });
  const world = {
    ...{ app, cluster, folder, git, proxy, random },
    history: randomHistory(repo, random, namespaces),
    tampered: new Set(),
    bystanders: [],
    async restart(meanwhile) {
      await world.service?.stop("SIGKILL");
      await meanwhile?.();
      world.service = await start();
    },
    async stopGit() {
      await git.stop();
      world.isGitDown = true;
    },
    async heal() {
      proxy.inject();
      proxy.cutAll();
      if (world.isGitDown) await git.start();
      world.isGitDown = false;
      await world.service.hook("app");
    },
    async members() {
      const list = async (kind, namespace) => {
        // An API server that has just restarted answers 429 until its caches are filled.
        const { items } = await eventually(() =>
          cluster.api("GET", `${pathOf(kind, namespace)}?labelSelector=millrace.dev/app`),
        );
        return items.map((item) => ({ ...item, apiVersion: kind.apiVersion, kind: kind.kind }));
      };
      const lists = await Promise.all(namespaces.flatMap((namespace) => KINDS.map((kind) => list(kind, namespace))));
      return lists.flat().filter(({ metadata }) => !metadata.name.startsWith("look-alike"));
    },
  };
  onEnd(async () => {
    await world.service?.stop("SIGKILL");
    await Promise.all([git.close(), proxy.close(), cluster.close()]);
  });
  return world;
}

function contentOf({ spec, data, stringData, metadata }) {
  return { spec, data: stringData ? { value: btoa(stringData.value) } : data, value: metadata.annotations?.value };
}

const stateOf = (objects) => Object.fromEntries(objects.map((object) => [idOf(object), contentOf(object)]));

/** The good commit that the cluster has come to equal, or undefined if millrace says that it cannot fetch or tell it. */
async function settle(world, head, candidates) {
  const record = await world.app.record();
  expect([liveHolder(record, Date.now()), record.needsSearch]).toEqual([undefined, undefined]);
  expect(record.status).toMatchObject({ revision: head.id, result: head.isGood ? "succeeded" : "rejected" });
  const members = await world.members();
  for (const { kind, metadata } of members) {
    expect(record.scopes).toContainEqual(expect.objectContaining({ kind, namespace: metadata.namespace }));
  }
  const live = (head.isGood ? [head] : candidates).find(({ id }) => id === record.revision);
  const isAtALoss =
    !head.isGood && world.service.logs().some(({ cause, tip }) => tip === head.id && /deletes nothing/.test(cause));
  if (isAtALoss) return undefined;
  expect(live, `the live revision ${record.revision}`).toBeDefined();
  // A prune that a fault cut short is not finished while a rejected commit may hold one of its objects again.
  const spared = head.isGood
    ? []
    : (record.held?.objects ?? []).map(({ kind, ...metadata }) => idOf({ kind, metadata }));
  expect(stateOf(members.filter((member) => !spared.includes(idOf(member))))).toEqual(stateOf(objectsOf(live)));
  return live;
}

test(`the cluster comes through ${ROUNDS} rounds of faults (seed ${SEED})`, {
  timeout: 120_000 + ROUNDS * 60_000,
}, async ({ onTestFinished }) => {
  const world = await newWorld(onTestFinished);
  const { random } = world;
  const faults = Object.entries(faultsOf(world));
  const tally = { commits: 0, "rounds at a loss": 0 };
  // The good commits that the ref has pointed to since the cluster was last seen to equal one.
  let candidates = [await world.history.first()];
  await world.restart();
  await world.service.result("app", candidates[0].id);

  for (let round = 1; round <= ROUNDS; round++) {
    const before = await world.members();
    const pushes = Array.from({ length: 1 + random.below(2) }, () => "push");
    const steps = [...pushes, ...faults.filter(([, [odds]]) => random.chance(odds)).map(([name]) => name)];
    steps.sort(() => random.below(3) - 1);
    world.tampered.clear();
    world.proxy.requests.length = 0;
    let head;
    for (const step of steps) {
      if (step === "push") {
        const pushed = await world.history.push();
        head = pushed.at(-1);
        candidates.push(...pushed.filter(({ isGood }) => isGood));
        await world.service.hook("app");
      } else await Object.fromEntries(faults)[step][1]();
      tally[step === "push" ? "commits" : step] = (tally[step === "push" ? "commits" : step] ?? 0) + 1;
      await sleep(random.below(250));
    }
    await world.heal();

    const where = `Round ${round} (${steps.join(", ")})`;
    const { live } = await eventually(async () => ({ live: await settle(world, head, candidates) }), {
      timeout: 90_000,
    }).catch((error) => {
      console.error(world.service.process.stdout.split("\n").slice(-25).join("\n"), world.service.process.stderr);
      throw Object.assign(error, { message: `${where}: ${error.message}` });
    });
    const uids = new Map((await world.members()).map((member) => [idOf(member), member.metadata.uid]));
    for (const member of before) {
      const stayed = candidates.every((commit) => objectsOf(commit).some((object) => idOf(object) === idOf(member)));
      if (stayed && !world.tampered.has(idOf(member)))
        expect(uids.get(idOf(member)), `${where}: ${idOf(member)}`).toBe(member.metadata.uid);
    }
    for (const bystander of world.bystanders)
      expect(await world.app.version(bystander), where).toBe(Number(bystander.metadata.resourceVersion));
    expect(world.service.process.child.exitCode, where).toBeNull();
    if (round % 25 === 0) console.info(`Round ${round} of ${ROUNDS}`);
    if (live) candidates = [live];
    else tally["rounds at a loss"]++;
  }
  console.info(`Soak, seed ${SEED}, ${ROUNDS} rounds:`, tally);
});
