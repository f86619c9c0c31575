import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { removedContent } from "../../../src/plan/field-names.ts";
import { mergeInto, unstatedFields, withoutFields } from "../../../src/plan/field-sets.ts";
import { listStatedFields } from "../../../src/plan/stated-fields.ts";
import { mergePatch } from "../../../src/reconcile/requests/request.ts";
import * as make from "../../support/objects.ts";

const seeded = { seed: 1, numRuns: 300 };
const key = fc.constantFrom("a", "b", "c.d", "constructor");
const { map } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, fc.nat(2), fc.array(fc.nat(2), { maxLength: 2 }), tie("map")),
  map: fc.dictionary(key, tie("value"), { maxKeys: 3, noNullPrototype: true }),
}));
const isMap = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const widget = (spec) => make.widget("example.com", "w", { spec });

/** RFC 7386. */
function applyPatch(target, patch) {
  if (!isMap(patch)) return patch;
  const result = new Map(isMap(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) result.delete(name);
    else result.set(name, applyPatch(result.get(name), value));
  }
  return Object.fromEntries(result);
}

test("a merge patch turns any object into any other", () => {
  const check = (before, after) => void expect(applyPatch(before, mergePatch(before, after))).toEqual(after);
  fc.assert(fc.property(map, map, check), seeded);
});

test("a merged object without the fields that git does not state is git's object", () => {
  const check = (live, stated) => {
    const merged = mergeInto(widget(live), widget(stated), []);
    expect(withoutFields(merged, unstatedFields(merged, widget(stated), []))).toEqual(widget(stated));
  };
  fc.assert(fc.property(map, map, check), seeded);
});

describe("a list", () => {
  const item = (port, protocol) => [`k:${JSON.stringify({ port, protocol })}`, { ".": {}, "f:port": {} }];
  const owner = (manager, ...items) => ({
    manager,
    fieldsV1: { "f:spec": { "f:ports": Object.fromEntries(items), "f:args": {} } },
  });
  const managers = [owner("millrace", item(53, "TCP")), owner("someone", item(53, "UDP"))];
  const ports = [
    { port: 53, protocol: "UDP" },
    { port: 53, protocol: "TCP" },
  ];
  const live = widget({ ports, args: ["a", "b"] });
  const stated = widget({ ports: [{ port: 80 }, { port: 53, name: "dns" }], args: ["c"] });

  test("is merged by the keys that its managers name, and is otherwise one value", () => {
    expect(mergeInto(live, stated, managers).spec).toEqual({
      ports: [ports[0], { port: 80 }, { ...ports[1], name: "dns" }],
      args: ["c"],
    });
  });

  test("has others' items whole", () => {
    const fields = unstatedFields(live, stated, managers);
    expect(fields.map(({ path, owners }) => [path.join("."), owners.map(({ manager }) => manager)])).toEqual([
      ["spec.ports.0", ["someone"]],
      ["spec.ports.1.protocol", []],
    ]);
  });
});

test("removed fields are named by their items' names, and each only at its top", () => {
  const web = (env, more) =>
    make.annotated(make.deployment("web", { container: { env, ...more } }), more ? { "a.b/c": "d" } : {});
  const before = web([{ name: "A" }, { name: "B" }], { resources: { limits: { cpu: "1" } } });
  expect(removedContent(before, web([{ name: "B" }]))).toEqual([
    'metadata.annotations["a.b/c"]',
    "spec.template.spec.containers[main].resources",
    "spec.template.spec.containers[main].env[A]",
  ]);
});

test("the list of stated fields holds no value, is bounded, and is the same in every release", () => {
  expect(listStatedFields(make.configMap("a", { key: "one" }))).toBe(
    listStatedFields(make.configMap("b", { key: "two" })),
  );
  expect(listStatedFields(make.deployment("web"))).toMatchInlineSnapshot(
    `"1PAuqv0a3PyxakWiYQ0U_FwJxuNC3_wd236_rvtoxUgLkWBnR2nIZ4wQJeIF9ZwXDXjSUBs4uDLlmVI43qvs5OUG7_xDmEO1M3ZvluIlqWrWX5aE"`,
  );
  expect(listStatedFields(make.template("t"))).toBeUndefined();
  const data = Object.fromEntries(Array.from({ length: 50_000 }, (_, at) => [`key-${at}`, "x"]));
  expect(listStatedFields(make.configMap("large", data))).toHaveLength(8000);
});
