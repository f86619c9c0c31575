import { type FieldPath, fieldsAt, isFields, itemPaths, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { ARGO_API_VERSION, argoKindOf, workflowSpecPath } from "./kinds.ts";

/** A change to tell the user about. The path is that in the user's file. */
export type Conversion =
  | { readonly rule: "duplicate-env"; readonly path: FieldPath; readonly name: string }
  | { readonly rule: "argo3-field"; readonly path: FieldPath; readonly plural: string; readonly items: unknown[] };

export interface Move {
  readonly from: FieldPath;
  readonly to: FieldPath;
}

interface Converted {
  readonly conversions: Conversion[];
  readonly moves: Move[];
}

type Editable = Record<string, unknown>;

/** Converts Argo 3's fields to Argo 4's. It edits in place, so no value may appear in two places. */
export function convertArgo3(object: KubeObject): Converted {
  const done: Converted = { conversions: [], moves: [] };
  if (object.kind === "WorkflowEventBinding" && object.apiVersion === ARGO_API_VERSION) {
    convertParameters(valueAt(object, "spec", "submit", "arguments"));
  }
  if (!argoKindOf(object)) return done;
  if (object.kind === "CronWorkflow") pluralize(object.spec, ["spec"], "schedule", "schedules", done);
  const path = workflowSpecPath(object);
  const spec = valueAt(object, ...path);
  convertArguments(spec);
  convertLocks(spec, path, done);
  convertTemplate(valueAt(spec, "templateDefaults"), [...path, "templateDefaults"], done);
  for (const at of itemPaths(spec, "templates")) convertTemplate(valueAt(spec, ...at), [...path, ...at], done);
  return done;
}

/** Maps a path in the converted object back to the user's file. */
export function pathBefore(path: FieldPath, moves: readonly Move[]): FieldPath {
  const move = moves.find(({ to }) => to.every((step, index) => step === path[index]));
  return move ? [...move.from, ...path.slice(move.to.length)] : path;
}

function convertTemplate(template: unknown, path: FieldPath, done: Converted): void {
  if (!isFields(template)) return;
  convertParameters(template.inputs);
  convertParameters(template.outputs);
  convertLocks(template, path, done);
  const containers = [
    ["container"],
    ["script"],
    ...itemPaths(template, "initContainers"),
    ...itemPaths(template, "sidecars"),
    ...itemPaths(template, "containerSet", "containers"),
  ];
  for (const container of containers) keepLastEnv(valueAt(template, ...container), [...path, ...container], done);
  for (const callPath of callPaths(template)) {
    const call = valueAt(template, ...callPath);
    convertArguments(call);
    convertTemplate(valueAt(call, "inline"), [...path, ...callPath, "inline"], done);
  }
}

/** A workflow, a step and a task each have arguments, and hooks with their own. */
function convertArguments(owner: unknown): void {
  for (const caller of [owner, ...Object.values(fieldsAt(owner, "hooks"))]) {
    convertParameters(valueAt(caller, "arguments"));
  }
}

function convertParameters(holder: unknown): void {
  for (const parameter of listAt(holder, "parameters")) {
    for (const field of ["value", "default", "description"]) makeText(parameter, field);
    makeText(valueAt(parameter, "valueFrom"), "default");
    const choices = listAt(parameter, "enum");
    for (const index of choices.keys()) makeText(choices, index);
  }
}

function makeText(holder: unknown, field: string | number): void {
  const value = valueAt(holder, field);
  if (typeof value === "number") (holder as Editable)[field] = plainDecimal(value);
  if (typeof value === "boolean" || typeof value === "bigint") (holder as Editable)[field] = String(value);
}

/** Formats a number without an exponent. */
function plainDecimal(value: number): string {
  const [, sign, first, rest = "", exponent] = /^(-?)(\d)(?:\.(\d+))?e([-+]\d+)$/.exec(String(value)) ?? [];
  if (exponent === undefined) return String(value);
  const shift = Number(exponent);
  return shift < 0 ? `${sign}0.${"0".repeat(-shift - 1)}${first}${rest}` : `${sign}${first}${rest.padEnd(shift, "0")}`;
}

function convertLocks(owner: unknown, path: FieldPath, done: Converted): void {
  const locks = valueAt(owner, "synchronization");
  if (!locks) return;
  pluralize(locks, [...path, "synchronization"], "mutex", "mutexes", done);
  pluralize(locks, [...path, "synchronization"], "semaphore", "semaphores", done);
}

function pluralize(holder: unknown, path: FieldPath, singular: string, plural: string, done: Converted): void {
  if (!isFields(holder) || !Object.hasOwn(holder, singular)) return;
  const [item, existing] = [holder[singular], holder[plural] ?? []];
  if (!Array.isArray(existing)) return;
  const adds = item !== null && item !== "" && !existing.includes(item);
  const items = adds ? [...existing, item] : existing;
  const from = [...path, singular];
  if (adds) done.moves.push({ from, to: [...path, plural, existing.length] });
  if (!Object.hasOwn(holder, plural)) done.moves.push({ from, to: [...path, plural] });
  delete (holder as Editable)[singular];
  if (adds) (holder as Editable)[plural] = items;
  done.conversions.push({ rule: "argo3-field", path: from, plural, items });
}

function keepLastEnv(container: unknown, path: FieldPath, done: Converted): void {
  const env = listAt(container, "env");
  if (env.length < 2) return;
  const names = env.map((variable) => textAt(variable, "name"));
  const lastIndex = new Map(names.map((name, index) => [name, index]));
  const kept: unknown[] = [];
  for (const [index, name] of names.entries()) {
    const from = [...path, "env", index];
    if (name !== undefined && lastIndex.get(name) !== index) {
      done.conversions.push({ rule: "duplicate-env", path: [...from, "name"], name });
      continue;
    }
    if (kept.length !== index) done.moves.push({ from, to: [...path, "env", kept.length] });
    kept.push(env[index]);
  }
  (container as Editable).env = kept;
}

function callPaths(template: unknown): FieldPath[] {
  const steps = itemPaths(template, "steps").flatMap((group) => itemPaths(template, ...group));
  return [...steps, ...itemPaths(template, "dag", "tasks")];
}
