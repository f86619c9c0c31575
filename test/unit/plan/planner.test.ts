import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { closure } from "../../../src/lib/graph.ts";
import { keyOf } from "../../../src/model/object.ts";
import { planWrites } from "../../../src/plan/changes.ts";
import { lintForSync } from "../../../src/plan/lint.ts";
import { findCycle, objectsToHoldBack, orderChanges } from "../../../src/plan/order.ts";
import { planPrune } from "../../../src/plan/prune.ts";
import * as make from "../../support/objects.ts";
import { APP, byKey, desiredMap, desiredOf, liveOf, manifestOf } from "./manifests.ts";

const { annotated, configMap, inNamespace } = make;
const SEED = { seed: 20_240_607, numRuns: 250 };
const NO_FACTS = { liveConsumers: [], consumersUnknown: new Map(), contents: new Map(), claimed: new Map() };

const waitsFor = (vertex, other) => vertex !== other && closure([vertex], ({ after }) => after).has(other);

/** The rounds in which the writes could go out, if everything were healthy at once. */
function printOrder(objects, verb) {
  const steps = orderChanges(objects.map(desiredOf), verb);
  const round = (step) =>
    Math.max(0, ...steps.filter((other) => waitsFor(step.write, other.write)).map((other) => round(other) + 1));
  const rounds = [];
  for (const step of steps) (rounds[round(step)] ??= []).push(step.item.object.metadata.name);
  return rounds.map((names) => names.sort().join(" "));
}

function printPrune(wanted, live, { facts = {}, ...rest } = {}) {
  const members = byKey(live.map((object) => liveOf(object)));
  const prune = planPrune({
    app: APP,
    desired: desiredMap(wanted),
    members,
    facts: { ...NO_FACTS, ...facts },
    confirmed: false,
    ...rest,
  });
  return [
    ...prune.deletions.map(({ metadata }) => `delete ${metadata.name}`),
    ...prune.orphans.map(({ metadata }) => `orphan ${metadata.name}`),
    ...prune.held.map(({ object, reason }) => `${reason} ${object.metadata.name}`),
  ].sort();
}

describe("order", () => {
  const objects = [
    make.schedule("cron", "caller"),
    make.caller("caller", "base"),
    make.template("base"),
    make.deployment("web"),
    make.secret("secret", {}),
    make.object("v1", "ServiceAccount", "account"),
    make.widget("example.com", "widget"),
    make.crd("example.com"),
    make.namespace("home"),
  ];

  test("puts what is needed first, and deletes it last", () => {
    expect(printOrder(objects, "upsert")).toEqual([
      "home widgets.example.com",
      "account",
      "secret",
      "base web widget",
      "caller",
      "cron",
    ]);
    expect(printOrder(objects, "delete")).toEqual([
      "cron widget",
      "caller",
      "base",
      "widgets.example.com",
      "web",
      "secret",
      "account",
      "home",
    ]);
  });

  test("lets a user's rule beat a built-in one, but not an object's namespace", () => {
    const late = (object) => annotated(object, { "argocd.argoproj.io/sync-wave": "1" });
    const all = [late(configMap("late")), configMap("early"), make.deployment("web"), late(make.namespace("home"))];
    expect(printOrder(all, "upsert")).toEqual(["home", "early", "web", "late"]);
  });

  test("copes with templates that call each other, and with a chain of thousands", () => {
    expect(printOrder([make.caller("a", "b"), make.caller("b", "a")], "upsert")).toHaveLength(2);
    const chain = Array.from({ length: 10_000 }, (_, index) => desiredOf(make.caller(`t${index}`, `t${index + 1}`)));
    const steps = orderChanges(chain, "upsert");
    expect(waitsFor(steps[0].write, steps.at(-1).write)).toBe(true);
  });

  test("prints a cycle among users' rules", () => {
    const after = (name, other) =>
      annotated(configMap(name), {
        "kapp.k14s.io/change-group": "{kind}-{name}",
        "kapp.k14s.io/change-rule": `upsert after upserting ConfigMap-${other}`,
      });
    const problems = lintForSync(
      [after("a", "b"), after("b", "c"), after("c", "a"), after("self", "self")].map(manifestOf),
    );
    expect(problems).toMatchObject([
      {
        rule: "order-cycle",
        message: expect.stringContaining("ConfigMap a -> ConfigMap b -> ConfigMap c -> ConfigMap a"),
      },
    ]);
  });
});

test("reports the objects that an annotation keeps from being written", () => {
  const frozen = (name, value) => annotated(configMap(name, { value }), { "millrace.dev/update": "create-only" });
  const { writes, skipped } = planWrites({
    app: APP,
    desired: desiredMap([frozen("changed", "2"), frozen("same", "1"), frozen("new", "1")]),
    members: byKey([liveOf(frozen("changed", "1")), liveOf(frozen("same", "1"))]),
    nonMembers: new Map(),
    drifted: new Set(),
    released: new Set(),
  });
  expect(writes.map(({ op, desired }) => `${op} ${desired.object.metadata.name}`)).toEqual(["create new"]);
  expect(skipped).toEqual([keyOf(liveOf(frozen("changed", "1")))]);
});

describe("prune", () => {
  const maps = (count) => Array.from({ length: count }, (_, index) => configMap(`m${index}`));
  const count = (lines, word) => lines.filter((line) => line.startsWith(word)).length;

  test.each([
    [10, 11, "delete"],
    [11, 22, "delete"],
    [11, 21, "too-many"],
  ])("of %i objects out of %i: %s", (leaving, all, verdict) => {
    expect(count(printPrune(maps(all - leaving), maps(all)), verdict)).toBe(leaving);
  });

  test("keeps a namespace for what stays in it, even with consent, and lets the app's own go", () => {
    const live = [make.namespace("home"), make.namespace("other"), inNamespace(configMap("stays"), "other")];
    expect(printPrune([live[2]], live, { confirmed: true })).toEqual(["in-use other", "orphan home"]);
  });

  test("does not take a namespace's furniture, or its members' children, for others' objects", () => {
    const [space, web] = [make.namespace("other"), inNamespace(make.deployment("web"), "other")];
    const made = (apiVersion, kind, name, owner) =>
      make.object(
        apiVersion,
        kind,
        name,
        {},
        { namespace: "other", uid: name, ownerReferences: owner && [{ uid: owner }] },
      );
    const contents = [
      liveOf(web),
      made("v1", "ServiceAccount", "default"),
      made("apps/v1", "ReplicaSet", "set", liveOf(web).metadata.uid),
      made("v1", "Pod", "pod", "set"),
    ];
    const holding = (objects) => ({ facts: { contents: new Map([[keyOf(space), objects]]) } });
    expect(printPrune([], [space, web], holding(contents))).toEqual(["delete other", "delete web"]);
    const data = made("v1", "PersistentVolumeClaim", "data", "pod");
    expect(printPrune([], [space, web], holding([...contents, data]))).toEqual(["delete web", "needs-consent other"]);
  });

  test("keeps a template that a run reaches through a cluster template, or by a name from a parameter", () => {
    const shared = { ...make.caller("shared", "inner"), kind: "ClusterWorkflowTemplate" };
    const run = (status) => ({
      ...inNamespace(make.workflow("run", "shared"), "home"),
      spec: { workflowTemplateRef: { name: "shared", clusterScope: true } },
      status,
    });
    const live = [make.template("inner"), make.template("dynamic")];
    const running = run({ phase: "Running", storedTemplates: { "namespaced/dynamic/main": {} } });
    expect(printPrune([], live, { facts: { liveConsumers: [shared, running] } })).toEqual([
      "in-use dynamic",
      "in-use inner",
    ]);
    expect(printPrune([], live, { facts: { liveConsumers: [shared, run({ phase: "Failed" })] } })).toEqual([
      "delete dynamic",
      "delete inner",
    ]);
  });
});

test("holding back an object holds back what calls it, names it or is ordered after it", () => {
  const reader = make.deployment("reader", { container: { envFrom: [{ configMapRef: { name: "main" } }] } });
  const later = annotated(configMap("later"), { "argocd.argoproj.io/sync-wave": "1" });
  const all = [
    configMap("main"),
    reader,
    make.deployment("bystander"),
    make.template("base"),
    make.schedule("cron", "base"),
    later,
  ].map(desiredOf);
  const held = (item) => [...objectsToHoldBack(new Set([item.key]), all)].map((key) => key.split("/").at(-1)).sort();
  expect(held(all[0])).toEqual(["later", "main", "reader"]);
  expect(held(all[3])).toEqual(["base", "cron", "later"]);
});

describe("any plan", () => {
  const name = fc.constantFrom(..."abcdef");
  const annotations = fc.record(
    {
      "argocd.argoproj.io/sync-wave": fc.constantFrom("-1", "0", "2"),
      "kapp.k14s.io/change-group": fc.constantFrom("x", "y"),
      "kapp.k14s.io/change-rule": fc.constantFrom(
        "upsert after upserting x",
        "upsert before upserting y",
        "delete after deleting y",
        "delete before deleting x",
      ),
      "millrace.dev/prune": fc.constantFrom("never", "orphan", "allow"),
    },
    { requiredKeys: [] },
  );
  const bare = fc.oneof(
    name.map((text) => configMap(text)),
    name.map((text) => make.claim(text)),
    fc.tuple(name, name).map(([one, other]) => make.caller(one, other)),
    fc.tuple(name, name).map(([one, other]) => make.schedule(one, other)),
    name.map((text) => inNamespace(make.widget("example.com", text), "other")),
    fc.constantFrom(make.namespace("other"), make.crd("example.com")),
  );
  const objects = fc.uniqueArray(
    fc
      .tuple(bare, fc.oneof(fc.constant({}), fc.constant({}), annotations))
      .map(([object, extra]) => annotated(object, extra)),
    { selector: (object) => desiredOf(object).key, maxLength: 14, size: "max" },
  );
  const DISGUISES = {
    member: (object) => liveOf(object),
    unowned: (object) => desiredOf(object).object,
    otherApp: (object) => liveOf(object, { ...APP, name: "other" }),
    namesake: (object) => liveOf(object, { ...APP, namespace: "elsewhere" }),
    copy: (object) => {
      const { metadata } = liveOf({ ...object, metadata: { ...object.metadata, name: "original" } });
      return { ...object, metadata: { ...metadata, name: object.metadata.name } };
    },
  };
  const disguises = fc.array(fc.constantFrom("member", "member", ...Object.keys(DISGUISES)), {
    minLength: 14,
    maxLength: 14,
  });

  test("deletes only members that left, and nothing that is protected or needed", () => {
    let deletions = 0;
    const property = fc.property(objects, objects, disguises, fc.boolean(), (wanted, existing, roles, confirmed) => {
      const live = existing.map((object, index) => DISGUISES[roles[index]](object));
      const desired = desiredMap(wanted);
      const isIn = (container, object) =>
        object.metadata.namespace === "other" && (container.kind === "Namespace" || object.kind === "Widget");
      const containers = live.filter(({ kind }) => /Namespace|CustomResourceDefinition/.test(kind));
      const contents = new Map(
        containers.map((container) => [keyOf(container), live.filter((object) => isIn(container, object))]),
      );
      // Non-members are handed in as members too: the planner itself must tell them apart.
      const prune = planPrune({
        app: APP,
        desired,
        members: byKey(live),
        facts: { ...NO_FACTS, liveConsumers: live, contents },
        confirmed,
      });
      const staying = [
        ...[...desired.values()].map(({ object }) => object),
        ...live.filter((object) => !prune.deletions.includes(object) && !desired.has(keyOf(object))),
      ];
      for (const object of [...prune.deletions, ...prune.orphans]) {
        expect(roles[live.indexOf(object)]).toBe("member");
        expect(desired.has(keyOf(object))).toBe(false);
      }
      for (const object of prune.deletions) {
        const wish = object.metadata.annotations["millrace.dev/prune"];
        expect(["never", "orphan"]).not.toContain(wish);
        if (object.kind === "PersistentVolumeClaim") expect(confirmed || wish === "allow").toBe(true);
        expect(staying.flatMap((other) => desiredOf(other).calls)).not.toContain(keyOf(object));
        if (containers.includes(object)) expect(staying.filter((other) => isIn(object, other))).toEqual([]);
      }
      deletions += prune.deletions.length;
    });
    fc.assert(property, SEED);
    expect(deletions).toBeGreaterThan(100);
  });

  test("never writes another app's object, or one that is unchanged", () => {
    const property = fc.property(objects, disguises, (wanted, roles) => {
      const live = wanted.map((object, index) => DISGUISES[roles[index]](object));
      const having = (isMember) => byKey(live.filter((_, index) => (roles[index] === "member") === isMember));
      const comparison = {
        app: APP,
        desired: desiredMap(wanted),
        members: having(true),
        nonMembers: having(false),
        drifted: new Set(),
        released: new Set(),
      };
      const { writes, conflicts } = planWrites(comparison);
      const keysOf = (...some) => live.filter((_, index) => some.includes(roles[index])).map(keyOf);
      expect(writes.map(({ desired }) => desired.key)).toEqual(keysOf("unowned", "copy"));
      expect(conflicts.map(({ manifest }) => manifest.key)).toEqual(keysOf("otherApp", "namesake"));
    });
    fc.assert(property, SEED);
  });

  test.each(["upsert", "delete"])(
    "has an order for %s that can be carried out, and keeps every rule that can be kept",
    (verb) => {
      const sign = verb === "upsert" ? 1 : -1;
      const mark = ({ item }, key) => item.object.metadata.annotations[key];
      const wave = (step) => sign * Number(mark(step, "argocd.argoproj.io/sync-wave") ?? 0);
      const hasRule = (step, timing, other) =>
        mark(step, "kapp.k14s.io/change-rule") ===
        `${verb} ${timing} ${verb.replace(/e$/, "")}ing ${mark(other, "kapp.k14s.io/change-group")}`;
      const needs = (step, other) =>
        step.item.object.kind === "Widget" && /Namespace|CustomResourceDefinition/.test(other.item.object.kind);
      const directed = (relation) => (verb === "upsert" ? relation : (step, other) => relation(other, step));
      // Most binding first. One may be broken only if those of its tier and above contradict it.
      const tiers = [
        { stage: "write", follows: directed(needs) },
        {
          stage: "settle",
          follows: (step, other) =>
            wave(step) > wave(other) || hasRule(step, "after", other) || hasRule(other, "before", step),
        },
        { stage: "write", follows: directed((step, other) => step.item.calls.includes(other.item.key)) },
      ];
      const property = fc.property(objects, (all) => {
        const items = all.map(desiredOf);
        const steps = orderChanges(items, verb);
        const demanded = (step, some) =>
          steps.filter((other) => other !== step && some.some(({ follows }) => follows(step, other)));
        const contradicts = (step, other, some) => closure([other], (next) => demanded(next, some)).has(step);
        for (const step of steps) {
          expect([...step.write.after].some((vertex) => vertex === step.write || waitsFor(vertex, step.write))).toBe(
            false,
          );
          for (const [index, tier] of tiers.entries()) {
            for (const other of demanded(step, [tier]).filter(
              (one) => !contradicts(step, one, tiers.slice(0, index + 1)),
            )) {
              expect(waitsFor(step.write, other[tier.stage])).toBe(true);
            }
          }
        }
        const hasCycle = steps.some((step) =>
          demanded(step, [tiers[1]]).some((other) => contradicts(step, other, [tiers[1]])),
        );
        expect(findCycle(items, verb) !== undefined).toBe(hasCycle);
      });
      fc.assert(property, SEED);
    },
  );
});
