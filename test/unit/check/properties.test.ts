import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { checkInSteps, checkManifests } from "../../../src/check/check.ts";
import { keyOf } from "../../../src/model/object.ts";
import { argo, cluster, container, cron, load, loadText } from "./commit.ts";

const placed = (object, line) => ({ object, file: "a", locate: (path) => ({ file: "a", line, column: path.length }) });
const name = fc.constantFrom("alpha", "alphas", "beta", "gamma");
const some = (record) => fc.record(record, { requiredKeys: [] });
const extras = some({
  entrypoint: fc.constantFrom("main", "work"),
  arguments: fc.constant({ parameters: [{ name: "p", value: "1" }] }),
  volumes: fc.constant([{ name: "v", emptyDir: {} }]),
  securityContext: fc.constant({ runAsNonRoot: true }),
  hostNetwork: fc.boolean(),
});
const work = some({
  name: fc.constant("other"),
  inputs: fc.constant({ parameters: [{ name: "in" }] }),
  container: fc.constant({
    ...container,
    args: ["{{workflow.parameters.p}}"],
    volumeMounts: [{ name: "v", mountPath: "/v" }],
  }),
});
const template = fc
  .tuple(name, name, extras, work, fc.constantFrom("etl", "etl", ""))
  .map(([own, callee, spec, changes, namespace]) => {
    const main = { name: "main", steps: [[{ name: "a", templateRef: { name: callee, template: "work" } }]] };
    return argo(
      "WorkflowTemplate",
      own,
      { ...spec, templates: [main, { name: "work", container, ...changes }] },
      namespace,
    );
  });
const schedule = fc
  .tuple(name, name, extras)
  .map(([own, base, spec]) => cron(own, { ...spec, workflowTemplateRef: { name: base } }));
const pool = fc.array(fc.oneof(template, template, schedule), { minLength: 8, maxLength: 8 });
const choice = fc.shuffledSubarray([0, 1, 2, 3, 4, 5, 6, 7]);
const round = fc.record({
  commit: choice,
  live: fc.option(fc.tuple(choice, choice, choice), { nil: undefined }),
  policy: fc.constantFrom(undefined, undefined, undefined, "restricted"),
  rules: fc.constantFrom({}, { "doubtful-volume": "error", "missing-argument": "off" }),
  abandonAfter: fc.nat(3),
});

test("a check with a cache equals one from scratch, whatever came before", () => {
  fc.assert(
    fc.property(pool, fc.array(round, { minLength: 4, maxLength: 6 }), (objects, rounds) => {
      // No commit touches these callers.
      const renamed = (object, index) => ({ ...object, metadata: { ...object.metadata, name: `quiet-${index}` } });
      const manifests = [...objects, ...[...objects, ...objects].map(renamed)].map(placed);
      const quiet = manifests.slice(objects.length);
      const cache = {};
      const byKey = (indexes) => new Map(indexes.map((index) => [keyOf(objects[index]), objects[index]]));
      for (const { commit, live, policy, rules, abandonAfter } of rounds) {
        const loaded = { manifests: [...commit.map((index) => manifests[index]), ...quiet], problems: [] };
        const facts =
          live &&
          cluster({
            templates: byKey(live[0]),
            previous: byKey(live[1]),
            dependents: live[2].map((index) => ({ object: objects[index] })),
          });
        const context = { policy, rules, cluster: facts };
        const abandoned = checkInSteps(loaded, { ...context, cache });
        for (let step = 0; step < abandonAfter; step++) abandoned.next();
        const plain = (problems) =>
          problems.map((problem) => ({
            ...problem,
            manifest: manifests.indexOf(problem.manifest),
            callee: manifests.indexOf(problem.callee),
          }));
        expect(plain(checkManifests(loaded, { ...context, cache }))).toEqual(plain(checkManifests(loaded, context)));
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});

test("a second check looks only at what changed and at its callers", () => {
  const library = (image) =>
    argo("WorkflowTemplate", "library", { entrypoint: "a", templates: [{ name: "a", container: { image } }] });
  const others = Array.from({ length: 50 }, (_, index) => argo("WorkflowTemplate", `other-${index}`, {}));
  const { manifests } = load(cron("nightly", { workflowTemplateRef: { name: "library" } }), ...others);
  const cache = {};
  const stepsWith = (image) =>
    [...checkInSteps({ manifests: [...load(library(image)).manifests, ...manifests], problems: [] }, { cache })].length;
  expect([stepsWith("old"), stepsWith("new")]).toEqual([52, 2]);
});

test("no value in any place makes the check throw", () => {
  const folder = new URL("marked/", import.meta.url);
  const texts = readdirSync(folder).map((file) => readFileSync(new URL(file, folder), "utf8"));
  const commits = texts.map((text) => loadText(text).manifests.map(({ object }) => object));
  const slots = (value) =>
    value && typeof value === "object" ? Object.keys(value).flatMap((key) => [[value, key], ...slots(value[key])]) : [];
  const odd = fc.constantFrom(
    null,
    "",
    "{{",
    "{{=",
    "constructor",
    "__proto__",
    [[]],
    [null],
    { toString: 1 },
    [{ toString: 1 }],
    { name: {} },
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(odd, odd, fc.jsonValue({ maxDepth: 2 }))), {
    minLength: 3,
    maxLength: 12,
  });
  fc.assert(
    fc.property(fc.constantFrom(...commits), edits, (commit, changes) => {
      const objects = structuredClone(commit);
      const places = objects.flatMap(({ spec }) => slots(spec));
      for (const [index, value] of changes) {
        const [holder, key] = places[index % places.length];
        holder[key] = structuredClone(value);
      }
      const manifests = objects.map(placed);
      for (const { message } of checkManifests({ manifests, problems: [] }, { policy: "restricted" }))
        expect(message).not.toContain("[object ");
    }),
    { seed: 1, numRuns: 200 },
  );
});
