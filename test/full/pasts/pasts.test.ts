import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import yaml from "js-yaml";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { newApp } from "../../support/app.ts";
import { eventually, privateApiServer } from "../../support/cluster.ts";
import * as make from "../../support/objects.ts";
import { coOwn, editByHand, TOOLS } from "../../support/tools.ts";
import { build, GROUP, KINDS, read, set } from "./model.ts";

const SEED = Number(process.env.MILLRACE_PASTS_SEED ?? 1);
const ROUNDS = Number(process.env.MILLRACE_PASTS_ROUNDS ?? 2);
const COMMITS = 5;

// With no controllers, every change of an object is millrace's or this test's.
describe.each(["full", "minimal"])("with Argo's %s CRDs", (crds) => {
  let cluster;
  beforeAll(async () => {
    cluster = await privateApiServer({ crds });
    await cluster.api("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", make.crd(GROUP));
    await eventually(() =>
      cluster.kubectl("get", "widgets,cronworkflows,workflowtemplates").then(
        () => true,
        () => false,
      ),
    );
  });
  afterAll(() => cluster?.close());

  const seeds = Array.from({ length: ROUNDS }, (_, round) => SEED + 2 * round + Number(crds === "minimal"));
  test.each(seeds)("the plan is the outcome, and no field is lost (seed %i)", async (seed) => {
    const random = randomOf(seed);
    const app = await newApp({ cluster });
    const subjects = await createPasts(cluster, app, random);
    for (let commit = 0; commit < COMMITS; commit++) {
      await meddle(cluster, app, subjects, random);
      for (const subject of subjects) changeInGit(subject, random, commit);
      await deployAndCompare(app, subjects);
    }
  });
});

function randomOf(seed) {
  const numbers = fc.sample(fc.noBias(fc.nat(999_999)), { seed, numRuns: 100_000 });
  const chance = (share) => numbers.pop() < share * 1_000_000;
  const pick = (items) => items[numbers.pop() % items.length];
  const values = (fields, share) =>
    new Map(fields.flatMap((field) => (chance(share) ? [[field, pick(field.values)]] : [])));
  return { chance, pick, values };
}

/** An object of each kind from each tool. */
async function createPasts(cluster, app, random) {
  const subjects = [];
  for (const [index, [tool, create]] of Object.entries(TOOLS).entries()) {
    const made = KINDS.map((kind) => {
      const git = random.values(kind.fields, 0.5);
      const name = `from-${index}`;
      return { tool, kind, name, git, byHand: new Set(), isExact: random.chance(0.2), object: build(kind, name, git) };
    });
    await create(
      cluster,
      app.namespace,
      made.map(({ object }) => object),
    );
    subjects.push(...made);
  }
  return subjects;
}

async function meddle(cluster, app, subjects, random) {
  const shared = subjects.filter(({ stated }) => stated && random.chance(0.25));
  const objects = shared.map(({ kind, name, stated }) => {
    // The same file cannot be applied as it is where another tool has put labels into immutable fields.
    const object = build(kind, name, stated);
    return object.spec?.template ? { ...object, spec: { template: object.spec.template } } : object;
  });
  if (objects.length > 0) await coOwn(cluster, app.namespace, objects);
  for (const subject of subjects.filter(() => random.chance(0.4))) {
    const edits = random.values(subject.kind.fields, 0.25);
    await editByHand(cluster, app.namespace, subject.object, (live) => {
      for (const [field, value] of edits) {
        if (isWithin(value, read(live, field.path))) continue;
        set(live, field.path, value);
        subject.byHand.add(field);
      }
    });
  }
}

function changeInGit(subject, random, commit) {
  subject.git = new Map(subject.git);
  for (const field of commit === 0 || random.chance(0.8) ? subject.kind.fields : []) {
    if (!random.chance(0.25)) continue;
    if (random.chance(0.55)) subject.git.delete(field);
    else subject.git.set(field, random.pick(field.values));
  }
}

async function deployAndCompare(app, subjects) {
  const files = subjects.map(({ kind, name, git, isExact }) => {
    const object = build(kind, name, git);
    return isExact ? make.annotated(object, { "millrace.dev/adopt": "exact" }) : object;
  });
  const snapshot = () => Promise.all(files.map(app.find));
  const before = await snapshot();
  const planned = await app.plan(files, "-o", "json");
  expect(planned.status, planned.stdout).toBe(0);
  expect(await snapshot()).toEqual(before);

  await app.deploy(files, "--no-wait");
  const after = await snapshot();
  for (const [at, subject] of subjects.entries()) {
    const { kind, metadata } = files[at];
    const about = `${kind} from ${subject.tool}: ${JSON.stringify({ git: files[at], before: before[at], after: after[at] })}`;
    const { op, diff = [] } = planned.json().changes.find((each) => each.kind === kind && each.name === metadata.name);
    expect(after[at].metadata.uid, about).toBe(before[at].metadata.uid);
    expect(op === "unchanged", about).toBe(after[at].metadata.resourceVersion === before[at].metadata.resourceVersion);
    expect(balanceOf(diff), about).toEqual(balanceOf(realDiff(before[at], after[at])));
    checkFields(subject, before[at], after[at], about);
    subject.stated = subject.git;
  }
  expect((await app.plan(files, "--diff-exit-status")).stdout).toContain("No changes");
}

function checkFields({ kind, git, stated, byHand, isExact }, before, after, about) {
  for (const field of kind.fields) {
    const [was, is] = [read(before, field.path), read(after, field.path)];
    const where = `${JSON.stringify(field.path)} of ${about}`;
    const isTakenOver = isExact && !stated;
    if (git.has(field)) expect(isWithin(git.get(field), is), where).toBe(true);
    // What a person made of a field in another shape is theirs, and a takeover keeps some of a person's edits.
    else if (byHand.has(field) && (field.clashes || isTakenOver) && !field.isExact) continue;
    else if (stated?.has(field) || field.isExact) expect(is, `left: ${where}`).toEqual(field.byDefault);
    else if (isTakenOver) expect(is, `not taken over: ${where}`).toEqual(field.byDefault);
    else expect(is, `lost: ${where}`).toEqual(was);
    if (git.has(field)) byHand.delete(field);
  }
}

function isWithin(part, whole) {
  if (typeof part !== "object" || Array.isArray(part)) return isDeepStrictEqual(part, whole);
  return Object.entries(part).every(([key, value]) => isWithin(value, whole?.[key]));
}

/** Every line of the one as removed and of the other as added, with what a plan hides hidden in the same way. */
function realDiff(before, after) {
  const linesOf = (object, other, side) => {
    const { status: _, metadata, ...content } = object;
    const { resourceVersion: _version, generation: _generation, managedFields: _managers, ...rest } = metadata;
    const visible = (map = {}) => {
      const entries = Object.entries(map).filter(([key]) => !/^millrace\.dev\/(?!adopt)/.test(key));
      const shown = entries.map(([key, value]) => [key, value.startsWith("{") ? "(hidden)" : value]);
      return shown.length > 0 ? Object.fromEntries(shown) : undefined;
    };
    if (object.kind === "Secret") {
      const isChanged = (key) => other.data?.[key] !== undefined && other.data[key] !== object.data[key];
      const keys = Object.keys(object.data ?? {});
      content.data = Object.fromEntries(keys.map((key) => [key, isChanged(key) ? `(hidden, ${side})` : "(hidden)"]));
    }
    const shown = {
      ...content,
      metadata: { ...rest, labels: visible(rest.labels), annotations: visible(rest.annotations) },
    };
    return yaml.dump(shown, { lineWidth: -1, skipInvalid: true }).trimEnd().split("\n");
  };
  return [
    ...linesOf(before, after, "before").map((line) => `-${line}`),
    ...linesOf(after, before, "after").map((line) => `+${line}`),
  ];
}

/** How many more times a diff adds each line than it removes it, whatever the order of keys and the quotes. */
function balanceOf(diff) {
  const counts = {};
  for (const line of diff.filter((text) => /^[-+]/.test(text))) {
    const plain = line
      .slice(1)
      .replace(/^( *)- /, "$1  ")
      .replace(/["']/g, "")
      .replace(/(identity|tracking-id): .*/, "$1");
    counts[plain] = (counts[plain] ?? 0) + (line[0] === "+" ? 1 : -1);
  }
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count !== 0));
}
