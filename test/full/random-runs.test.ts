// Plays random runs on the real Argo while two replicas are killed, stopped and reloaded. A real Prometheus scrapes
// them. The seed fixes the runs and the faults, but not their timing.
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { run } from "../../dev/cluster/child.ts";
import { freePort } from "../../dev/cluster/ports.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { api, argoPath, eventually, find, kubeconfig, newNamespace } from "../support/cluster.ts";
import { file, workflow } from "../support/objects.ts";
import { requirePrometheus, startPrometheus } from "../support/prometheus.ts";
import { create, gate, instant, shell, template, untilEnded, untilWaiting } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const SEED = Number(process.env.MILLRACE_RUNS_SEED ?? 1);
const ROUNDS = Number(process.env.MILLRACE_RUNS_ROUNDS ?? 6);
const RUNS_PER_ROUND = 6;
const SCRAPE_S = 3;
/** A replica that is killed this soon after a scrape may not have saved that the scrape happened. */
const UNSAVED_MS = 1500;
const FAULTS = ["kill the leader", "stop the leader", "reload", "kill both", "kill the standby", "stop both"];

/** Each plays one run, and returns how it ended each time. */
const PLAYS = {
  succeeding: { spec: template("succeeding", [instant]), play: async () => ["successful"] },
  failing: { spec: template("failing", [shell("main", "exit 1")]), play: async () => ["failed"] },
  brief: {
    spec: template("brief", [instant], { ttlStrategy: { secondsAfterCompletion: 0 } }),
    play: async () => ["successful"],
  },
  retried: {
    spec: template("retried", [shell("main", "sleep 1; exit 1")]),
    async play(namespace, name) {
      const labelsOf = async () => (await find(argoPath(namespace, "workflows", name))).metadata.labels;
      await eventually(async () => (await labelsOf())?.["workflows.argoproj.io/completed"] === "true");
      await run("argo", ["retry", name, "-n", namespace, "--kubeconfig", kubeconfig]);
      await untilEnded(namespace, name);
      return ["failed", "failed"];
    },
  },
  canceled: {
    spec: template("canceled", [gate]),
    async play(namespace, name) {
      await untilWaiting(namespace, name);
      await api("PATCH", argoPath(namespace, "workflows", name), { spec: { shutdown: "Terminate" } });
      return ["canceled"];
    },
  },
  deleted: {
    spec: template("deleted", [gate]),
    async play(namespace, name) {
      await untilWaiting(namespace, name);
      await api("DELETE", argoPath(namespace, "workflows", name));
      return ["canceled"];
    },
  },
};

async function startReceiver() {
  const events = [];
  const server = createServer(async (request, response) => {
    const event = await json(request).catch(() => undefined);
    if (event) events.push(event);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { events, url: `http://127.0.0.1:${server.address().port}` };
}

/** Two replicas that keep their ports, as Prometheus's targets. */
async function startReplicas(app) {
  const ports = [await freePort(), await freePort()];
  const leaderElection = { name: "millrace", namespace: app.namespace };
  const start = (port) => startService([app], { config: { leaderElection, listen: `127.0.0.1:${port}` } });
  const replicas = await Promise.all(ports.map(start));
  const faults = [];
  const leaderIndex = () =>
    eventually(async () => {
      const leads = await Promise.all(replicas.map((replica) => replica.metric("millrace_leader")));
      return leads.includes(1) && { index: leads.indexOf(1) };
    });
  let reloads = 0;
  async function cause(fault) {
    const { index } = await leaderIndex();
    faults.push({ fault, ms: Date.now() });
    if (fault === "reload") return replicas[index].configure([{ ...app, interval: `${61 + reloads++}m` }]);
    const victims = { leader: [index], standby: [1 - index], both: [0, 1] }[fault.split(" ").at(-1)];
    await Promise.all(victims.map((each) => replicas[each].stop(fault.startsWith("kill") ? "SIGKILL" : "SIGTERM")));
    for (const each of victims) replicas[each] = await start(ports[each]);
  }
  return {
    urls: replicas.map(({ url }) => url),
    cause,
    faults,
    leader: async () => replicas[(await leaderIndex()).index],
  };
}

/** What `increase` adds up before it extrapolates: the steps between samples, and never a series' first value. */
async function increases(prometheus, series) {
  return (await prometheus.query(`${series}[1h]`)).flatMap(({ metric, values }) =>
    values.slice(1).map(([time, text], index) => {
      const [value, before] = [Number(text), Number(values[index][1])];
      return { ...metric, ms: time * 1000, by: value < before ? value : value - before };
    }),
  );
}

const tally = (keys) => keys.reduce((counts, key) => Object.assign(counts, { [key]: (counts[key] ?? 0) + 1 }), {});

test(
  `every end is counted and told once, whatever happens to the replicas (seed ${SEED})`,
  async () => {
    const [namespace, git, receiver] = await Promise.all([newNamespace("random"), startGitServer(), startReceiver()]);
    onTestFinished(git.close);
    await requirePrometheus();
    const repo = await git.newRepo();
    const commit = await repo.commit({ "all.yaml": file(...Object.values(PLAYS).map(({ spec }) => spec)) });
    const notify = [{ type: "webhook", url: receiver.url, events: ["run-succeeded", "run-failed"] }];
    const replicas = await startReplicas({ name: "etl", repo: repo.url, namespace, notify });
    const ruleFile = fileURLToPath(new URL("../../config/alerts.yaml", import.meta.url));
    const prometheus = await startPrometheus({ urls: replicas.urls, labels: {}, ruleFile, interval: `${SCRAPE_S}s` });
    onTestFinished(prometheus.stop);
    await (await replicas.leader()).result("etl", commit);
    await eventually(async () => Boolean(await find(`/api/v1/namespaces/${namespace}/configmaps/millrace-etl.runs`)));
    // Prometheus takes some seconds to begin, and can show nothing of what came before.
    await eventually(async () => expect(await prometheus.query("up == 1")).toHaveLength(2));
    // Argo reads templates from a cache, which a run must not overtake.
    await sleep(2000);

    const kinds = fc.constantFrom(...Object.keys(PLAYS));
    const runs = fc.array(fc.tuple(kinds, fc.nat(1200)), { minLength: RUNS_PER_ROUND, maxLength: RUNS_PER_ROUND });
    const rounds = fc.sample(fc.noBias(fc.tuple(runs, fc.nat(RUNS_PER_ROUND - 1))), { seed: SEED, numRuns: ROUNDS });
    const playing = [];
    for (const [round, [plays, faultAt]] of rounds.entries()) {
      for (const [index, [kind, pauseMs]] of plays.entries()) {
        const name = `${kind}-${round}-${index}`;
        await create(namespace, workflow(name, kind));
        playing.push(PLAYS[kind].play(namespace, name).then((ends) => ends.map((status) => ({ name, kind, status }))));
        await sleep(pauseMs);
        if (index === faultAt) await replicas.cause(FAULTS[(round + SEED) % FAULTS.length]);
      }
    }
    const ends = (await Promise.all(playing)).flat();

    const told = () => [...new Map(receiver.events.map((event) => [event.id, event])).values()];
    await eventually(() =>
      expect(tally(told().map(({ run }) => `${run.name} ${run.status}`))).toEqual(
        tally(ends.map(({ name, status }) => `${name} ${status}`)),
      ),
    );
    expect(new Set(told().map(({ revision }) => revision))).toEqual(new Set([commit]));

    const expected = tally(ends.map(({ kind, status }) => `${kind} ${status}`));
    const counted = async (series = "millrace_runs_total") =>
      (await increases(prometheus, series)).flatMap((step) => Array(step.by).fill(step));
    const totalsOf = (steps) => tally(steps.map(({ template, status }) => `${template} ${status}`));
    const timeline = (key, steps) =>
      [...steps.filter(({ template, status }) => `${template} ${status}` === key), ...replicas.faults]
        .sort((one, other) => one.ms - other.ms)
        .map(({ ms, fault, instance }) => `${new Date(ms).toISOString()} ${fault ?? `${key} on ${instance}`}`)
        .join("\n");
    await eventually(async () => {
      const steps = await counted();
      const totals = totalsOf(steps);
      for (const [key, count] of Object.entries(expected))
        expect(totals[key], timeline(key, steps)).toBeGreaterThanOrEqual(count);
    });
    // A count that is wrongly still to come would show in the next two scrapes.
    await sleep(2 * SCRAPE_S * 1000);
    const steps = await counted();
    const kills = replicas.faults.filter(({ fault }) => fault.startsWith("kill"));
    const certain = steps.filter(({ ms }) => !kills.some((kill) => ms <= kill.ms && ms > kill.ms - UNSAVED_MS));
    for (const [key, count] of Object.entries(totalsOf(certain)))
      expect(count, timeline(key, steps)).toBeLessThanOrEqual(expected[key]);
    expect(await counted("millrace_run_duration_seconds_count")).toHaveLength(steps.length);
    expect(await (await replicas.leader()).metrics()).not.toMatch(/^millrace_runs_active.* [1-9]/m);
    console.info(`${ends.length} ends: ${steps.length} counted, and ${receiver.events.length} messages received.`);
  },
  600_000 + ROUNDS * 30_000,
);
