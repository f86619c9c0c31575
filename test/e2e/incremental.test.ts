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
import { configMap, file, schedule, template } from "../support/objects.ts";

// Twin apps get the same commits and the same meddling. One keeps all that it has learnt, as the service does.
// The other starts from nothing each time.

const git = await startGitServer();
afterAll(git.close);

const NAMES = ["alpha", "beta", "gamma", "delta"];
const OUTSIDER = "outsider";
const QUIET = "quiet";
const fillers = (prefix) => Array.from({ length: 35 }, (_, number) => configMap(`${prefix}-${number}`));

const rarely = (usual, rare) =>
  fc.oneof({ arbitrary: fc.constant(usual), weight: 5 }, { arbitrary: fc.constant(rare), weight: 1 });
const name = fc.constantFrom(...NAMES);
const path = fc.tuple(fc.constantFrom("", "a/", "a/b/", "c/"), name).map(([folder, base]) => `${folder}${base}.yaml`);
const shape = fc.record({
  calls: fc.subarray([...NAMES, OUTSIDER], { maxLength: 1 }),
  offers: rarely("step", "renamed"),
  needsInput: rarely(false, true),
  seconds: fc.nat(3),
});
const PLAIN = { calls: [], offers: "step", needsInput: false, seconds: 0 };

function templateOf(named, { calls, offers, needsInput, seconds }) {
  const steps = calls.map((called) => [{ name: "call", templateRef: { name: called, template: "step" } }]);
  const inputs = needsInput ? { parameters: [{ name: "size" }] } : undefined;
  const main = { name: "main", ...(steps.length > 0 ? { steps } : { suspend: {} }) };
  return template(named, { templates: [main, { name: offers, inputs, suspend: { duration: String(seconds) } }] });
}

const change = fc.oneof(
  { weight: 4, arbitrary: fc.record({ type: fc.constant("write"), name, shape, withSchedule: fc.boolean() }) },
  { weight: 2, arbitrary: fc.record({ type: fc.constant("remove"), name }) },
  { weight: 2, arbitrary: fc.record({ type: fc.constantFrom("move", "move", "copy"), name, to: path }) },
  {
    weight: 1,
    arbitrary: fc.record({ type: fc.constant("break"), name, tail: fc.constantFrom("{", "\n---\nkind: X") }),
  },
  { weight: 1, arbitrary: fc.record({ type: fc.constant("revert"), back: fc.nat(4) }) },
);
const meddling = fc.oneof(
  fc.constant(undefined),
  fc.record({ name: fc.constantFrom(...NAMES, QUIET, OUTSIDER, OUTSIDER), shape: fc.option(shape, { freq: 3 }) }),
);
const round = fc.record({
  fromLastGood: rarely(true, false),
  changes: fc.array(change, { minLength: 1, maxLength: 2 }),
  meddling,
});

/** A commit is its files by path. A file is found by the name that it started with. */
function changed(files, edit, history) {
  if (edit.type === "revert") return history.at(-1 - (edit.back % history.length));
  const at = Object.keys(files).find((each) => each.endsWith(`${edit.name}.yaml`)) ?? `${edit.name}.yaml`;
  const { [at]: text = "", ...others } = files;
  if (edit.type === "remove") return others;
  if (edit.type === "break") return { ...others, [at]: text + edit.tail };
  if (edit.type !== "write") return { ...(edit.type === "move" ? others : files), [edit.to]: text };
  const nightly = edit.withSchedule ? [schedule(`${edit.name}-nightly`, edit.name, { suspend: true })] : [];
  return { ...others, [at]: file(templateOf(edit.name, edit.shape), ...nightly) };
}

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
        view = viewOfPlan(context, plan);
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
async function meddle(namespace, { name: named, shape: newShape }) {
  const object = templateOf(named, newShape ?? PLAIN);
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
  const first = Object.fromEntries([
    ...NAMES.map((named) => [`a/${named}.yaml`, file(templateOf(named, PLAIN))]),
    // Enough to fill blocks that no commit touches, with a template in the middle that is meddled with.
    ["b/quiet.yaml", file(...fillers("one"), templateOf(QUIET, PLAIN), ...fillers("two"))],
  ]);
  const history = [first];
  let lastGood = first;
  try {
    for (const { fromLastGood, changes, meddling } of [{ changes: [] }, ...rounds]) {
      if (meddling) {
        const [{ key, live }] = await Promise.all([meddle(home, meddling), meddle(twinHome, meddling)]);
        const version = live?.metadata.labels ? live.metadata.resourceVersion : undefined;
        await eventually(() => members.objects.get(key)?.metadata.resourceVersion === version, { interval: 5 });
      }
      const before = history.at(-1);
      const files = changes.reduce((sum, edit) => changed(sum, edit, history), fromLastGood ? lastGood : before);
      const gone = Object.fromEntries(Object.keys(before).map((each) => [each, null]));
      const revision = await repo.commit({ ...gone, ...files });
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
      for (const text of incremental.problems) seen.add(JSON.parse(text).rule);
    }
  } finally {
    warm.close();
  }
}

test.each(["reject", "hold-back"])("a sync with warm caches equals one from scratch (onInvalid: %s)", async (mode) => {
  const seen = new Set();
  const { MILLRACE_INCREMENTAL_SEED: seed = 2, MILLRACE_INCREMENTAL_SEQUENCES: sequences = 1 } = process.env;
  await fc.assert(
    fc.asyncProperty(fc.array(round, { minLength: 30, maxLength: 30 }), (rounds) => play(rounds, mode, seen)),
    { seed: Number(seed), numRuns: Number(sequences), unbiased: true, endOnFailure: true },
  );
  // The sequences are worth comparing only if they reach every kind of outcome.
  expect([...seen]).toEqual(
    expect.arrayContaining(["succeeded", "rejected", "create", "update", "delete", "unknown-template"]),
  );
});
