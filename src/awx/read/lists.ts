import { closest } from "../../lib/suggest.ts";
import { evaluate } from "./jinja.ts";
import { KINDS, type Kind, kindWith, makesObjects } from "./kinds.ts";
import type { Report } from "./report.ts";
import { child, has, isBlank, itemsOf, keysOf, type Source } from "./source.ts";
import { jinjaMessage } from "./values.ts";

/** One mention of an AWX object: an item of a list, or a task's arguments. */
export interface Mention {
  readonly kind: Kind;
  readonly source: Source;
}

const PREFIXED = /^(?:controller|tower|aap)_(.+)$/;
const ACCESS_LIST = /^(?:users|user_accounts|teams|roles|applications)$/;
const OTHER_LIST =
  /^(?:settings|instances|instance_groups|bulk_hosts|credential_input_sources|(?:workflow_)?launch_jobs|ad_hoc_commands)$/;

/** Finds the objects in a map of lists, the format of `awx export` and infra.aap_configuration. */
export function readLists(report: Report, variables: Source): readonly Mention[] {
  return keysOf(variables).flatMap((key) => {
    const list = child(variables, key);
    const kind = isBlank(list.value) ? undefined : kindOfList(report, variables, key);
    return kind ? mentionsIn(report, kind, list) : [];
  });
}

function kindOfList(report: Report, variables: Source, key: string): Kind | undefined {
  const list = child(variables, key);
  const ignore = (why: string): undefined => report.add("awx-ignored", list, `"${key}" is not read: ${why}`, "key");
  const name = PREFIXED.exec(key)?.[1];
  const isExport = itemsOf(list).some((item) => has(item, "natural_key"));
  if (ACCESS_LIST.test(name ?? (isExport ? key : ""))) return ignore("Kubernetes roles decide who may do what.");
  if (name === undefined) return exportedKind(key, list, isExport);
  if (OTHER_LIST.test(name)) return ignore("it has no counterpart in millrace.");
  const kind = kindWith("listed", name) ?? kindWith("exported", name);
  if (!kind) return suffixedKind(name, list, ignore);
  const exported = keysOf(variables).find((other) => exportedKind(other, child(variables, other), false) === kind);
  return exported ? ignore(`"${exported}" in the same file takes its place.`) : kind;
}

function exportedKind(key: string, list: Source, isExport: boolean): Kind | undefined {
  const kind = kindWith("exported", key);
  const isAwx = (item: Source): boolean => kind !== undefined && KINDS[kind].telling.some((field) => has(item, field));
  return kind && (isExport || itemsOf(evaluate(list)).some(isAwx)) ? kind : undefined;
}

/** Handles a list with a suffix, such as `controller_templates_prod`, or a misspelt one. */
function suffixedKind(name: string, list: Source, ignore: (why: string) => undefined): Kind | undefined {
  const words = name.split("_");
  const kind = kindWith("listed", words.slice(0, 2).join("_")) ?? kindWith("listed", words[0] ?? "");
  if (!Array.isArray(list.value)) return undefined;
  const meant = closest(
    name,
    Object.values(KINDS).flatMap((names) => ("listed" in names ? names.listed : [])),
  );
  if (!kind) return meant === undefined ? undefined : ignore(`did you mean "controller_${meant}"?`);
  const wildcard = list.scope?.("dispatch_include_wildcard_vars");
  if (typeof wildcard === "object" && wildcard.value === true) return kind;
  return ignore(`to merge lists with a suffix, set "dispatch_include_wildcard_vars: true".`);
}

function mentionsIn(report: Report, kind: Kind, source: Source): readonly Mention[] {
  const list = evaluate(source);
  if (Array.isArray(list.value) || isBlank(list.value)) {
    // AWX itself wrote an item with a natural key, so its Jinja is meant for the job.
    const literal = (item: Source): Source => (has(item, "natural_key") ? { ...item, scope: undefined } : item);
    return itemsOf(list).map((item) => ({ kind, source: literal(item) }));
  }
  const message = list.error ? jinjaMessage(source, list.error) : `"${source.path.at(-1)}" must be a list.`;
  const rule = list.error ? "awx-jinja" : "awx-invalid";
  report.add(makesObjects(kind) || kind === "host" || kind === "group" ? rule : "awx-ignored", source, message);
  return [];
}
