import type { Definition } from "../argo/definition.ts";
import { ARGO_KINDS, argoKindOf } from "../argo/kinds.ts";
import { diffLists, inOrderOf } from "../lib/lists.ts";
import type { Loaded, Manifest, ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject } from "../model/object.ts";
import { CheckCache, checkDirty, isCacheValid, type Recorded, recordReads } from "./cache.ts";
import { checkObject, type Outcome, type ParseOptions, parseObject } from "./check-object.ts";
import type { Finding } from "./core/finding.ts";
import { type CheckSettings, type CommitObjects, type Lookup, lookupIn, storedKey } from "./core/lookup.ts";
import { checkDependents } from "./dependents.ts";
import { type CheckedProblem, levelOf, selectFindings, sortProblems, withRuleLevels } from "./problems.ts";
import { kindFinding } from "./structure/metadata.ts";
import { indirectFindings } from "./structure/references.ts";

interface CheckContext extends CheckSettings {
  /** Each app passes the same object every time. A check then costs only what changed and what refers to that. */
  readonly cache?: { rules?: CheckCache };
}

const SCHEMA_RULES =
  "unknown-field wrong-type missing-field invalid-value invalid-name invalid-schedule schedule-not-portable".split(" ");

/** Returns whether a cluster's own schema could disagree with the built-in one that found these problems. */
export function needsClusterSchema(problems: readonly ManifestProblem[]): boolean {
  return problems.some(({ rule }) => SCHEMA_RULES.includes(rule));
}

/** Returns the problems of reading and those of the rules, at the levels that the context gives them. */
export function checkManifests(loaded: Loaded, context: CheckContext = {}): readonly CheckedProblem[] {
  const steps = checkInSteps(loaded, context);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Does the same, but yields after each piece of work, so that the caller can give the event loop a turn. */
export function* checkInSteps(loaded: Loaded, context: CheckContext = {}): Generator<void, readonly CheckedProblem[]> {
  const { policy, cluster } = context;
  const options = { schemas: cluster?.schemas, repair: levelOf("unknown-field", context) === "error" };
  const cache = cacheFor(context, [policy, options.repair, ...ARGO_KINDS.map((kind) => options.schemas?.get(kind))]);
  function* check(object: KubeObject, within: Lookup, role: keyof CheckCache["outcomes"]): Generator<void, Recorded> {
    const known = cache.outcomes[role].get(object);
    if (known && isCacheValid(known, within)) return known;
    const outcome = recordReads(within, (recording) => outcomeOf(object, recording, cache, options, context));
    cache.outcomes[role].set(object, outcome);
    yield;
    return outcome;
  }

  const { last } = cache;
  const changes = diffLists(last.commit.manifests, loaded.manifests);
  const commit = last.commit.update(changes);
  const lookup = lookupIn(commit, cluster);
  const results = yield* checkDirty(last, changes, lookup, (object) => check(object, lookup, "own"));
  cache.last = { ...results, commit };

  const findings = new Map<Manifest, Finding[]>();
  const add = (manifest: Manifest, finding: Finding): void => {
    if (!findings.get(manifest)?.push(finding)) findings.set(manifest, [finding]);
  };
  for (const manifest of commit.duplicates) add(manifest, duplicateFinding(commit, manifest));
  const own = new Map(results.withFindings.map(({ manifest, outcome }) => [manifest, outcome.findings]));
  for (const manifest of inOrderOf(loaded.manifests, [...own.keys()])) {
    for (const finding of own.get(manifest) ?? []) add(manifest, finding);
  }
  if (cluster && levelOf("breaks-dependent", context) !== "off") {
    const broken = yield* checkDependents(commit, lookup, cluster, check);
    for (const finding of broken) add(commit.get(storedKey(finding.object)) as Manifest, finding);
  }
  const problems = yield* problemsOf(findings, { ...results, commit }, cache, context);
  return sortProblems([...withRuleLevels(loaded.problems, context), ...problems]);
}

/** Gives each finding that stands its severity and its place in the file. */
function* problemsOf(
  findings: ReadonlyMap<Manifest, readonly Finding[]>,
  { commit, byNeed }: CheckCache["last"],
  { locations }: CheckCache,
  context: CheckSettings,
): Generator<void, readonly CheckedProblem[]> {
  const problems: CheckedProblem[] = [];
  const isMet = (need: string): boolean => byNeed.get(need).length > 0;
  for (const [manifest, all] of findings) {
    const standing = all.filter(({ unless, onlyIf }) => !(unless && isMet(unless)) && (!onlyIf || isMet(onlyIf)));
    for (const [finding, severity] of selectFindings(standing, context)) {
      const { rule, path, part, text, message, cause } = finding;
      const known = locations.get(finding);
      const location = known?.manifest === manifest ? known.location : manifest.locate(path, part, text);
      locations.set(finding, { manifest, location });
      const callee = cause && cause.object !== manifest.object ? commit.get(storedKey(cause.object)) : undefined;
      problems.push({ severity, rule, ...location, message, manifest, ...(callee && { callee }) });
      yield;
    }
  }
  return problems;
}

function cacheFor({ cache = {} }: CheckContext, settings: readonly unknown[]): CheckCache {
  if (!cache.rules?.settings.every((setting, at) => setting === settings[at])) cache.rules = new CheckCache(settings);
  return cache.rules;
}

function outcomeOf(
  object: KubeObject,
  lookup: Lookup,
  { definitions }: CheckCache,
  options: ParseOptions,
  { policy }: CheckSettings,
): Outcome {
  const misspelt = kindFinding(object);
  if (misspelt) return { findings: [misspelt], supplied: [] };
  if (!argoKindOf(object)) return { findings: indirectFindings(object, lookup), supplied: [] };
  const define = (callee: KubeObject): Definition => {
    const definition = definitions.get(callee) ?? parseObject(callee, options).definition;
    definitions.set(callee, definition);
    return definition;
  };
  return checkObject(parseObject(object, options), lookup, define, policy);
}

function duplicateFinding(commit: CommitObjects, { object }: Manifest): Finding {
  const first = commit.get(storedKey(object)) as Manifest;
  const { file, line } = first.locate(["metadata", "name"]);
  return {
    rule: "duplicate-object",
    path: ["metadata", "name"],
    message: `${describeObject(object)} is also defined at ${file}:${line}. Remove or rename one.`,
    cause: { object: first.object, path: [] },
  };
}
