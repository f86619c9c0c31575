import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { configSchema } from "../../src/config/schema.ts";
import { connect } from "../../src/kube/client.ts";
import { keyOf } from "../../src/model/object.ts";
import { viewOfPlan } from "../../src/operations/plan-view.ts";
import { AppSource } from "../../src/reconcile/app-source.ts";
import { newAppContext } from "../../src/reconcile/context/context.ts";
import { reconcile } from "../../src/reconcile/reconcile.ts";
import { Repositories } from "../../src/source/git/repositories.ts";
import { pathOf } from "../support/app.ts";
import { folderOf } from "../support/cli.ts";
import { api, argoPath, eventually, find, kubeconfig, newNamespace } from "../support/cluster.ts";
import {
  changeWith,
  EXTERNAL,
  FIRST_COMMIT,
  NAMES,
  PLAIN,
  QUIET,
  rarely,
  shape,
  templateOf,
  textsOf,
  withChange,
} from "../support/commits.ts";
import { configMap } from "../support/objects.ts";

// Two apps get the same commits and the same hand edits. One keeps its caches, as the service does, and the other
// starts from nothing each time. test/unit/reconcile/incremental.test.ts tries far more histories, without a cluster.

const git = await startGitServer();
afterAll(git.close);

const TOOLS = ["awx", "helm", "kustomize"];
const change = changeWith(TOOLS, [configMap("extra"), configMap("extra", { key: "other" })]);
const handEdit = fc.record({
  name: fc.constantFrom(...NAMES, QUIET, EXTERNAL, EXTERNAL),
  shape: fc.option(shape, { freq: 3 }),
});
const round = fc.record({
  fromLastGood: rarely(true, false),
  changes: fc.array(change, { minLength: 1, maxLength: 2 }),
  handEdit: fc.oneof(fc.constant(undefined), handEdit),
});

function open(repo, namespace, onInvalid) {
  const stop = new AbortController();
  const { signal } = stop;
  const cacheDir = folderOf();
  const [config] = configSchema.parse({ apps: [{ name: "twin", repo: repo.bare, namespace, onInvalid }] }).apps;
  const source = new AppSource(config, new Repositories({ cacheDir }), cacheDir, signal);
  const app = { namespace, name: config.name };
  const client = connect({ kubeconfig });
  const context = newAppContext({ app, client, settings: config, holder: "a test", report: () => {}, signal });
  async function sync(revision) {
    let view;
    const outcome = await reconcile(context, {
      startedAt: new Date(),
      render: async () => ({ ...(await source.load(revision)), trigger: "test" }),
      approve: async (plan) => {
        view = await viewOfPlan(context, plan);
        return plan;
      },
    });
    const { changes, held, problems, reach } = view;
    const done = outcome.changes.map(({ op, name }) => `${op} ${name}`);
    const lists = { changes, held, problems, reach, done, objects: await objectsIn(namespace) };
    // Lists that the API server's answers put in order are compared as sets.
    const asTexts = (list) => list.map((item) => JSON.stringify(item).replaceAll(namespace, "NAMESPACE")).sort();
    return { result: outcome.result, ...Object.fromEntries(Object.entries(lists).map(([k, v]) => [k, asTexts(v)])) };
  }
  return { context, sync, close: () => stop.abort() };
}

async function objectsIn(namespace) {
  const lists = await Promise.all(
    ["workflowtemplates", "cronworkflows"].map((plural) => api("GET", argoPath(namespace, plural))),
  );
  return lists.flatMap(({ items }) =>
    items.map(({ metadata, spec }) => [metadata.name, metadata.annotations?.["millrace.dev/revision"], spec]),
  );
}

/** Edits, deletes or creates a template behind millrace's back, and returns it as it then is. */
async function editByHand(namespace, { name: named, shape: newShape }) {
  const object = templateOf(named, { ...(newShape ?? PLAIN), annotations: {} });
  const exists = await find(pathOf(object, namespace));
  if (!newShape) await (exists && api("DELETE", pathOf(object, namespace)));
  else if (exists) await api("PATCH", pathOf(object, namespace), { spec: object.spec });
  else await api("POST", argoPath(namespace, "workflowtemplates"), object);
  return {
    key: keyOf({ ...object, metadata: { name: named, namespace } }),
    live: await find(pathOf(object, namespace)),
  };
}

async function play(rounds, onInvalid, seen) {
  const [repo, home, twinHome] = await Promise.all([git.newRepo(), newNamespace("warm"), newNamespace("cold")]);
  const warm = open(repo, home, onInvalid);
  const { members, records } = warm.context;
  const firstBuilds = TOOLS.map((tool) => ({ type: "build", tool, input: 0 }));
  const history = [FIRST_COMMIT];
  let lastGood = FIRST_COMMIT;
  try {
    for (const { fromLastGood, changes, handEdit } of [{ changes: firstBuilds }, ...rounds]) {
      if (handEdit) {
        const [{ key, live }] = await Promise.all([editByHand(home, handEdit), editByHand(twinHome, handEdit)]);
        const version = live?.metadata.labels ? live.metadata.resourceVersion : undefined;
        await eventually(() => members.objects.get(key)?.metadata.resourceVersion === version, { interval: 5 });
      }
      const before = history.at(-1);
      const files = changes.reduce((sum, edit) => withChange(sum, edit, history), fromLastGood ? lastGood : before);
      const gone = Object.fromEntries(Object.keys(before).map((each) => [each, null]));
      const revision = await repo.commit({ ...gone, ...textsOf(files) });
      history.push(files);

      const cold = open(repo, twinHome, onInvalid);
      const [incremental, fromScratch] = await Promise.all([
        warm.sync(revision),
        cold.sync(revision).finally(cold.close),
      ]);
      expect(incremental).toEqual(fromScratch);

      for (const scope of records.current.scopes) members.follow(scope);
      if (incremental.result === "succeeded") lastGood = files;
      seen.add(incremental.result);
      for (const text of incremental.done) seen.add(JSON.parse(text).split(" ")[0]);
      for (const text of incremental.objects) seen.add(JSON.parse(text)[0]);
      for (const text of incremental.problems) seen.add(JSON.parse(text).rule);
    }
  } finally {
    warm.close();
  }
}

test.each(["reject", "hold-back"])(
  "a sync with warm caches equals one from scratch (onInvalid: %s)",
  async (mode) => {
    const seen = new Set();
    const { MILLRACE_INCREMENTAL_SEED: seed = 2, MILLRACE_INCREMENTAL_SEQUENCES: sequences = 2 } = process.env;
    await fc.assert(
      fc.asyncProperty(fc.array(round, { minLength: 25, maxLength: 25 }), (rounds) => play(rounds, mode, seen)),
      { seed: Number(seed), numRuns: Number(sequences), unbiased: true, endOnFailure: true },
    );
    // The sequences are worth comparing only if they reach every kind of outcome.
    expect([...seen]).toEqual(
      expect.arrayContaining(["succeeded", "rejected", "create", "update", "delete", "unknown-template"]),
    );
    expect([...seen]).toEqual(expect.arrayContaining(["backup", "charted", "overlaid"]));
  },
  600_000,
);
