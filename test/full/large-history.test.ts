import { randomBytes, randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { toResult } from "../../src/runs/history/format.ts";
import { Journal } from "../../src/runs/history/journal.ts";
import { standingOf } from "../../src/runs/history/results.ts";
import { HistoryStore } from "../../src/runs/history/store.ts";
import { api, newNamespace } from "../support/cluster.ts";
import { client } from "../support/runs.ts";

const TEMPLATES = 10_000;
const { signal } = new AbortController();
const journal = new Journal(undefined, 0, () => {});
const save = (store) => store.save((share) => journal.toStored(share), signal);
const sourceOf = (index) => `argoproj.io/WorkflowTemplate/etl/template-${index}`;

/** Every other run fails, with a message that cannot be compressed. */
function resultOf(index, turn) {
  const time = new Date(Date.UTC(2026, 0, 1 + turn, 0, 0, index)).toISOString().replace(".000", "");
  const failure = { status: "failed", failedStep: { id: "load", message: randomBytes(100).toString("hex") } };
  return toResult({
    ...{ namespace: "etl", name: `template-${index}-${randomBytes(4).toString("hex")}`, uid: randomUUID() },
    ...{ template: `template-${index}`, source: sourceOf(index), schedule: `schedule-${index}` },
    ...{ revision: String(turn).repeat(40).slice(0, 40), createdAt: time, startedAt: time, finishedAt: time },
    ...((index + turn) % 2 ? failure : { status: "successful" }),
  });
}

test("the history of 10,000 templates and schedules fits, keeps every standing, and stays cheap to write", async () => {
  const app = { namespace: await newNamespace("history"), name: "etl" };
  const store = new HistoryStore(client, app);
  for (let turn = 0; turn < 6; turn++) {
    for (let index = 0; index < TEMPLATES; index++) store.add(resultOf(index, turn));
    if (turn % 3 === 2) await save(store);
  }
  const list = async () =>
    (await api("GET", `/api/v1/namespaces/${app.namespace}/configmaps?labelSelector=millrace.dev/run-history`)).items;
  const sizeOf = ({ binaryData }) => Buffer.from(binaryData["runs.json.gz"], "base64").length;
  const before = await list();
  expect(before).toHaveLength(9);

  store.add(resultOf(0, 6));
  await save(store);
  const versions = before.map(({ metadata }) => metadata.resourceVersion);
  const written = (await list()).filter(({ metadata }) => !versions.includes(metadata.resourceVersion));
  expect(written.map(sizeOf)).toEqual([expect.toSatisfy((bytes) => bytes < 1000)]);

  const next = new HistoryStore(client, app);
  const startedAt = performance.now();
  await next.load();
  const loadMs = Math.round(performance.now() - startedAt);
  const standings = ({ results }) =>
    JSON.stringify(Array.from({ length: TEMPLATES }, (_, index) => standingOf(results.of(sourceOf(index)))));
  expect(standings(next) === standings(store)).toBe(true);
  console.info(`The largest ConfigMap has ${Math.max(...before.map(sizeOf))} bytes, and all load in ${loadMs} ms.`);
});

test("two writers keep each other's results", async () => {
  const app = { namespace: await newNamespace("history"), name: "etl" };
  const stores = [0, 1, 2].map(() => new HistoryStore(client, app));
  for (const [index, store] of stores.slice(0, 2).entries()) {
    store.add(resultOf(index, 0));
    await save(store);
  }
  await stores[2].load();
  expect(stores[2].results.all().map(({ template }) => template)).toEqual(["template-1", "template-0"]);
});
