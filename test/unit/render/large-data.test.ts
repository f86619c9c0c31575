import { describe, expect, it } from "vitest";
import { isLargeData } from "../../../src/render/files/recognize.ts";
import { configMap, load, namesOf } from "./trees.ts";

const rows = `- {id: 1, kind: Row, metadata: {name: a}, note: ${"x".repeat(1000)}}\n`.repeat(1100);
const list = Array(1100).fill({ kind: "Row", note: "x".repeat(1000) });

describe("a large file", () => {
  it.each([
    ["a list", rows],
    ["a map", `# Data\n---\ndefaults: &d {x: 1}\n"other key": *d\nrows:\n${rows}`],
    ["Windows line endings", `---\nrows:\n${rows}`.replaceAll("\n", "\r\n")],
    ["JSON", JSON.stringify({ definitions: { pod: { apiVersion: { type: "string" } } }, list })],
  ])("of data is not parsed, and stays available to AWX definitions: %s", async (_, text) => {
    expect(isLargeData(text)).toBe(true);
    expect(await load({ "data.yaml": text })).toEqual({
      manifests: [],
      problems: [],
      others: [{ file: "data.yaml", text }],
    });
  });

  it("is read if it is a manifest", async () => {
    expect(namesOf(await load({ "a.yaml": configMap("a", `rows:\n${rows}`) }))).toEqual(["a"]);
  });

  it.each([
    ["misspelt fields", `apiVersoin: v1\nknid: ConfigMap\nrows:\n${rows}`],
    ["no type", `metadata: {name: a}\nrows:\n${rows}`],
    ["a wrong indent", `  kind: ConfigMap\nrows:\n${rows}`],
    ["an indented second document", `${rows}---\n  kind: ConfigMap\n`],
    ["a manifest in a bare list", `${rows}- {apiVersion: v1, kind: Secret}\n`],
    ["a merge", `base: &b {kind: Secret, metadata: {name: a}}\n<<: *b\nrows:\n${rows}`],
    ["JSON without a name", JSON.stringify({ apiVersion: "v1", kind: "Secret", list })],
    ["JSON that is cut off", JSON.stringify({ list }).slice(0, -1)],
  ])("is reported if it may be a broken manifest: %s", async (_, text) => {
    expect((await load({ "a.yaml": text })).problems).not.toEqual([]);
  });
});
