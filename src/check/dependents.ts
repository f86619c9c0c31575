import { isDeepStrictEqual } from "node:util";
import { describeObject, type KubeObject } from "../model/object.ts";
import type { Recorded } from "./cache.ts";
import type { Finding, Site } from "./core/finding.ts";
import { type ClusterFacts, type CommitObjects, type Lookup, storedKey } from "./core/lookup.ts";
import { levelOf } from "./problems.ts";

type Time = "before" | "after";

/** Returns the errors that the commit would cause in other apps' objects, each at the template that causes it. */
export function* checkDependents(
  commit: CommitObjects,
  lookup: Lookup,
  { dependents, previous }: ClusterFacts,
  check: (object: KubeObject, lookup: Lookup, time: Time) => Generator<void, Recorded>,
): Generator<void, readonly (Finding & Site)[]> {
  const lookupAt = (time: Time): Lookup => ({
    find(target) {
      // A template that left the files is kept while it is in use.
      const live = previous.get(target.key);
      return live && (time === "before" || !lookup.inCommit(target)) ? live : lookup.find(target);
    },
    // No finding is left to another object's check, so that the two outcomes can be compared.
    inCommit: () => false,
    hint: () => "",
  });
  const isChanged = (template: KubeObject): boolean =>
    commit.get(storedKey(template))?.object === template &&
    !isDeepStrictEqual(previous.get(storedKey(template))?.spec ?? template.spec, template.spec);
  const broken: (Finding & Site)[] = [];
  for (const { object, app } of dependents.filter((each) => !commit.get(storedKey(each.object)))) {
    const after = yield* check(object, lookupAt("after"), "after");
    const errors = after.findings.filter(isBreaking);
    const read = after.reads.flatMap(({ answer }) => (typeof answer === "object" ? (answer as KubeObject) : []));
    const suspect = errors.length > 0 && read.find(isChanged);
    if (!suspect) continue;
    const known = new Set((yield* check(object, lookupAt("before"), "before")).findings.map(identify));
    const owner = app === undefined ? describeObject(object) : `${describeObject(object)} of the app "${app}"`;
    for (const error of errors.filter((each) => !known.has(identify(each)))) {
      const { cause } = error;
      const site = cause && isChanged(cause.object) ? cause : { object: suspect, path: ["metadata", "name"] };
      const message = `This change would break ${owner}. There: ${firstSentence(error)} Change that first, or keep this as it was.`;
      broken.push({ ...site, rule: "breaks-dependent", part: "key", message });
    }
  }
  return broken;
}

/** The security rules are left out, so that another app cannot keep a template from being hardened. */
function isBreaking({ rule }: Finding): boolean {
  return rule !== "weakened-template" && rule !== "steerable-patch" && levelOf(rule, {}) === "error";
}

/** Suggestions change with the templates, so only the first sentence of the message identifies a finding. */
function identify(finding: Finding): string {
  return [finding.rule, ...finding.path, finding.text, firstSentence(finding)].join("\n");
}

function firstSentence({ message }: Finding): string | undefined {
  return message.split(/(?<=\.) /)[0];
}
