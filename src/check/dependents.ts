import { describeObject, type KubeObject } from "../model/object.ts";
import type { Memo } from "./cache.ts";
import type { Finding, Site } from "./core/finding.ts";
import type { ClusterFacts, Dependent, World } from "./core/world.ts";

/** The cluster as another app's object sees it, before the commit or after. A removed template is kept while in use. */
export function worldOfDependents(commit: World, { previous }: ClusterFacts, time: "before" | "after"): World {
  return {
    find(target) {
      const live = previous.get(target.key);
      return live && (time === "before" || !commit.inCommit(target)) ? live : commit.find(target);
    },
    // Nothing is left to another object's check, so that the two times can be compared.
    inCommit: () => false,
    hint: () => "",
  };
}

/** The errors that the dependent gains, each at the template in the commit that causes it. */
export function breakage(
  { object, app }: Dependent,
  [before, after]: readonly [Memo, Memo],
  isError: (finding: Finding) => boolean,
  isChanged: (template: KubeObject) => boolean,
): (Finding & Site)[] {
  // Suggestions change with the templates, so a fault is known by its place and its first sentence.
  const identify = ({ rule, path, text, message }: Finding): string =>
    [rule, ...path, text, message.split(/(?<=\.) /)[0]].join("\n");
  const known = new Set(before.findings.map(identify));
  const consulted = after.reads.flatMap(({ answer }) => (typeof answer === "object" ? (answer as KubeObject) : []));
  const suspect = consulted.find(isChanged);
  const owner = app === undefined ? describeObject(object) : `${describeObject(object)} of the app "${app}"`;
  return after.findings.flatMap((finding) => {
    if (!suspect || !isError(finding) || known.has(identify(finding))) return [];
    const site =
      finding.cause && isChanged(finding.cause.object)
        ? finding.cause
        : { object: suspect, path: ["metadata", "name"] };
    const [fault] = finding.message.split(/(?<=\.) /);
    return {
      ...site,
      rule: "breaks-dependent",
      part: "key",
      message: `This change would break ${owner}. There: ${fault} Change that first, or keep this as it was.`,
    };
  });
}
