import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const source = fileURLToPath(new URL("../../src", import.meta.url));
const files = readdirSync(source, { recursive: true }).filter((path) => /\.tsx?$/.test(path));

/** Every import within src/ as [importer, imported]. Imports of types and dynamic imports count too. */
const imports = files.flatMap((file) =>
  [...readFileSync(join(source, file), "utf8").matchAll(/(?:from |import\(|import )"(\.[^"]+)"/g)].map(([, target]) => [
    file,
    join(dirname(file), target),
  ]),
);

/** Returns the imports that make up each cycle, after `nodesOf` has turned an import into an edge. */
function cycles(edges, nodesOf = (edge) => edge) {
  const next = new Map();
  for (const edge of edges) {
    const [from, to] = nodesOf(edge);
    if (from !== to) next.set(from, (next.get(from) ?? new Map()).set(to, edge.join(" imports ")));
  }
  const [found, done] = [[], new Set()];
  const visit = (node, path, reasons) => {
    if (path.includes(node)) return found.push(reasons.slice(path.indexOf(node)));
    if (done.has(node)) return;
    for (const [to, reason] of next.get(node) ?? []) visit(to, [...path, node], [...reasons, reason]);
    done.add(node);
  };
  for (const node of next.keys()) visit(node, [], []);
  return found;
}

/** Names the two folders where the paths part, each with all below it. A folder's own files are one more branch. */
function branches([from, to]) {
  const [one, other] = [from, to].map((path) => [...dirname(`src/${path}`).split("/"), "*"]);
  const depth = one.findIndex((name, index) => name !== other[index]);
  return [one, other].map((names) => names.slice(0, depth + 1).join("/"));
}

test("no file in src/ imports itself through others", () => {
  expect(imports.length).toBeGreaterThan(1000);
  expect(cycles(imports)).toEqual([]);
});

test("no folder in src/ imports itself through others", () => {
  expect(cycles(imports, branches)).toEqual([]);
});

test("the search finds a cycle of files, of folders, and of a folder with its parent", () => {
  const edges = (...texts) => texts.map((text) => text.split(" "));
  expect(cycles(edges("a b", "b c", "c b"))).toEqual([["b imports c", "c imports b"]]);
  expect(cycles(edges("a/x/1 b/1", "b/2 a/y/1"), branches)).toHaveLength(1);
  expect(cycles(edges("a/1 a/x/1", "a/x/2 a/2"), branches)).toHaveLength(1);
  expect(cycles(edges("a/1 a/x/1", "a/x/1 b/1", "a/1 a/2"), branches)).toEqual([]);
});

test("lib/ knows nothing of millrace, and the rules and the planner reach no cluster or repository", () => {
  const from = (pattern) => imports.filter(([file]) => pattern.test(file));
  expect(from(/^lib\//).filter(([, target]) => !target.startsWith("lib/"))).toEqual([]);
  expect(from(/^(check|plan|app-index)\//).filter(([, target]) => /^(kube|source)\//.test(target))).toEqual([]);
});
