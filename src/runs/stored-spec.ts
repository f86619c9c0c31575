import { isFields } from "../kube/fields.ts";
import type { Fields } from "../kube/object.ts";

/** Go rewrites quantities, as `0.5` to `500m`, so they cannot be compared as text. */
const QUANTITIES = ["resources", "sizeLimit", "divisor"];

/** Whether the spec that Argo stored for a run came from this version of its template. */
export function isStoredFrom(stored: Fields, template: Fields, run: Fields): boolean {
  const kept = leavesOf(stored);
  const { arguments: _, suspend: __, ...rest } = template;
  const inherited = Object.entries(rest).filter(([field]) => run[field] === undefined);
  const wanted = leavesOf(Object.fromEntries(inherited));
  // The controller's defaults may add fields and templates, but nothing inside the template's own.
  const ownTemplates = new Set([...wanted].map((leaf) => /^\/templates\/[^/]+\//.exec(leaf)?.[0]));
  const isLeftOver = (leaf: string): boolean => {
    const prefix = /^\/templates\/[^/]+\//.exec(leaf)?.[0];
    return prefix !== undefined && ownTemplates.has(prefix) && !wanted.has(leaf);
  };
  const given = [...leavesOf({ arguments: run.arguments })].map(parameterOf);
  const defaults = [...leavesOf({ arguments: template.arguments })].filter(
    (leaf) => !given.includes(parameterOf(leaf)),
  );
  return [...wanted, ...defaults].every((leaf) => kept.has(leaf)) && ![...kept].some(isLeftOver);
}

function parameterOf(leaf: string): string {
  return leaf.split("/", 4).join("/");
}

/** `/path=value` for every value that survives Go's encoding. Argo merges lists by name, so names stand for places. */
function leavesOf(value: unknown, path = "", leaves = new Set<string>()): Set<string> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) leavesOf(item, `${path}/${item?.name ?? index}`, leaves);
  } else if (isFields(value)) {
    for (const [key, item] of Object.entries(value)) {
      if (!QUANTITIES.includes(key)) leavesOf(item, `${path}/${key}`, leaves);
    }
  } else if (value && !["0", "false"].includes(String(value))) leaves.add(`${path}=${value}`);
  return leaves;
}
