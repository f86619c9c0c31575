import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const LAYERS = [
  ["main.ts", "bundle.ts", "cli", "ui"],
  ["service", "http"],
  ["sync", "runs", "notify", "metrics"],
  ["config", "check", "plan", "awx", "manifests", "record"],
  ["argo", "kube", "git", "format.ts"],
];

const source = fileURLToPath(new URL("../../src", import.meta.url));
const layerOf = (path) => LAYERS.findIndex((folders) => folders.includes(path.split("/")[0]));

test("imports point one way", () => {
  const files = readdirSync(source, { recursive: true }).filter((path) => /\.tsx?$/.test(path));
  const upwards = files.flatMap((file) =>
    [...readFileSync(join(source, file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)]
      .map(([, target]) => join(dirname(file), target))
      .filter((target) => layerOf(file) < 0 || layerOf(target) < layerOf(file))
      .map((target) => `${file} imports ${target}`),
  );
  expect(files.length).toBeGreaterThan(100);
  expect(upwards).toEqual([]);
});
