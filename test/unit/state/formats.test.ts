// Each fixture was written by a release. Add one for a new format, and never change or remove one.
import { readdirSync, readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { toDesired } from "../../../src/app-index/desired.ts";
import { isCurrent } from "../../../src/plan/changes.ts";
import { readContent } from "../../../src/runs/history/format.ts";
import { isMemberOf } from "../../../src/state/ownership.ts";
import { parseRecord, RECORD_FORMAT, recordConfigMap } from "../../../src/state/record.ts";

const folder = new URL("../../fixtures/", import.meta.url);
const names = readdirSync(folder).filter((name) => name.startsWith("format-"));
const read = (name) => JSON.parse(readFileSync(new URL(name, folder), "utf8"));
const app = { namespace: "etl", name: "etl" };

describe.each(names)("%s", (name) => {
  const { record, manifest, member } = read(name);

  test("has a record that opens whole", () => {
    expect(parseRecord(app, record)).toEqual(JSON.parse(record.data["record.json"]));
  });

  test("has a member that is still one, and needs no write", () => {
    expect(isMemberOf(app, member)).toBe(true);
    expect(isCurrent(toDesired({ object: manifest }, app.namespace), member)).toBe(true);
  });
});

test.each(readdirSync(folder).filter((name) => name.startsWith("history-")))("%s opens whole", async (name) => {
  const configMap = read(name);
  const stored = JSON.parse(gunzipSync(Buffer.from(configMap.binaryData["runs.json.gz"], "base64")));
  expect(await readContent(configMap)).toEqual(stored);
  expect([stored.results, ...Object.values(stored.journal).filter(Array.isArray)]).not.toContainEqual([]);
});

describe("the current format", () => {
  const { record } = read(`format-${RECORD_FORMAT}.json`);
  const withData = (data) => ({ ...record, data: { ...record.data, ...data } });

  test("keeps a field that a later release added", () => {
    const later = withData({ "record.json": JSON.stringify({ ...parseRecord(app, record), added: 1 }) });
    expect(recordConfigMap(app, parseRecord(app, later)).data["record.json"]).toContain('"added":1');
  });

  test("tells damage from a later format, and from someone else's ConfigMap", () => {
    expect(parseRecord(app, withData({ "record.json": '{"scopes": 1}' }))).toBeUndefined();
    expect(() => parseRecord(app, withData({ format: `${RECORD_FORMAT + 1}` }))).toThrow("needs a newer millrace");
    expect(() => parseRecord(app, { ...record, metadata: { name: "millrace-etl" }, data: { a: "b" } })).toThrow(
      "is no app record",
    );
  });
});
