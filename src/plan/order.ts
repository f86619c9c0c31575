import type { Desired } from "../app-index/desired.ts";
import { referencesOf } from "../app-index/references.ts";
import { addEdges, closure, type Edge, groupBy, newVertex, pathBetween, type Vertex } from "../lib/graph.ts";
import { CRD, isKind } from "../model/kinds.ts";
import { type KubeObject, type ObjectKey, refKey } from "../model/object.ts";
import { orderAnnotationsOf, type Verb } from "./change-rules.ts";
import { deletePosition, upsertPosition } from "./kind-order.ts";
import { scopesDefinedBy, scopesOf } from "./scopes.ts";

export interface Orderable {
  readonly key: ObjectKey;
  readonly object: KubeObject;
  readonly calls: readonly ObjectKey[];
}

/** `write` sends the change. `settle` lasts until the object is healthy, or gone. */
export interface Task<Item> {
  readonly stage: "write" | "settle";
  readonly item: Item;
}

export interface Step<Item> {
  readonly item: Item;
  readonly write: Vertex<Task<Item>>;
  readonly settle: Vertex<Task<Item>>;
}

/** Returns a graph without cycles. On a conflict, scopes win, then change rules, then references, then kinds. */
export function orderChanges<Item extends Orderable>(items: readonly Item[], verb: Verb): readonly Step<Item>[] {
  const steps = items.map(newStep);
  addEdges(scopeEdges(steps, verb));
  addPossibleEdges(changeRuleEdges(steps, verb));
  addEdges(referenceEdges(steps, verb));
  addPossibleEdges(kindEdges(steps, verb));
  return steps;
}

/** Finds a cycle among change rules and sync waves. Each item waits for the next, and the last for the first. */
export function findCycle<Item extends Orderable>(items: readonly Item[], verb: Verb): readonly Item[] | undefined {
  const [closing] = addEdges(changeRuleEdges(items.map(newStep), verb));
  const path = closing && pathBetween(closing[1], closing[0]);
  return path && [...new Set(path.flatMap(({ task }) => task?.item ?? []))];
}

/** Returns the broken objects, and all that call them, name them, live in them or are ordered after them. */
export function objectsToHoldBack(broken: ReadonlySet<ObjectKey>, all: readonly Desired[]): ReadonlySet<ObjectKey> {
  if (broken.size === 0) return broken;
  // The order of kinds is left out, because it does not mean that one object needs another.
  const steps = all.map(newStep);
  addEdges([...scopeEdges(steps, "upsert"), ...changeRuleEdges(steps, "upsert")]);
  const vertices = closure(
    steps.map(({ settle }) => settle),
    ({ after }) => after,
  );
  const followers = groupBy(vertices, ({ after }) => after);
  const consumers = groupBy(steps, ({ item }) => referencesOf(item.object).map(refKey));
  const reached = closure(
    steps.filter(({ item }) => broken.has(item.key)).map(({ write }) => write),
    (vertex) => [
      ...(followers.get(vertex) ?? []),
      ...(vertex.task?.stage === "write" ? (consumers.get(vertex.task.item.key) ?? []).map(({ write }) => write) : []),
    ],
  );
  return new Set([...reached].flatMap(({ task }) => task?.item.key ?? []));
}

function newStep<Item>(item: Item): Step<Item> {
  const write = newVertex<Task<Item>>({ stage: "write", item });
  return { item, write, settle: newVertex<Task<Item>>({ stage: "settle", item }, [write]) };
}

/** If an edge to a barrier would close a cycle, this adds edges to as many of its parts as it can. */
function addPossibleEdges<T>(edges: readonly Edge<T>[]): void {
  const split = ([later, earlier]: Edge<T>): Edge<T>[] =>
    earlier.task ? [] : [...earlier.after].map((part) => [later, part]);
  for (let rest = edges; rest.length > 0; ) rest = addEdges(rest).flatMap(split);
}

function scopeEdges<Item extends Orderable>(steps: readonly Step<Item>[], verb: Verb): Edge<Task<Item>>[] {
  const scopes = groupBy(steps, ({ item }) => scopesDefinedBy(item.object));
  if (scopes.size === 0) return [];
  return steps.flatMap((step) =>
    scopesOf(step.item.object)
      .flatMap((id) => scopes.get(id) ?? [])
      .map((scope): Edge<Task<Item>> => {
        if (verb === "delete") return [scope.write, step.settle];
        return [step.write, isKind(scope.item.object, CRD) ? scope.settle : scope.write];
      }),
  );
}

function referenceEdges<Item extends Orderable>(steps: readonly Step<Item>[], verb: Verb): Edge<Task<Item>>[] {
  const byKey = new Map(steps.map((step) => [step.item.key, step]));
  return steps.flatMap((caller) =>
    caller.item.calls
      .flatMap((key) => byKey.get(key) ?? [])
      .map((called) => (verb === "upsert" ? [caller.write, called.write] : [called.write, caller.settle])),
  );
}

function changeRuleEdges<Item extends Orderable>(steps: readonly Step<Item>[], verb: Verb): Edge<Task<Item>>[] {
  const direction = verb === "upsert" ? 1 : -1;
  const waves = layerEdges(steps, (step) => direction * waveOf(step), "settle");
  const groups = groupBy(steps, ({ item }) => orderAnnotationsOf(item.object)?.groups ?? []);
  const barriers = new Map([...groups].map(([name, members]) => [name, barrierAfter(members, "settle")]));
  const rules = steps.flatMap((step) =>
    (orderAnnotationsOf(step.item.object)?.rules ?? [])
      .filter((rule) => rule.verb === verb && rule.targetVerb === verb && groups.has(rule.group))
      .flatMap(({ timing, group }): Edge<Task<Item>>[] => {
        const members = groups.get(group) ?? [];
        const others = members.filter((member) => member !== step);
        if (timing === "before") return others.map((other) => [other.write, step.settle]);
        return [
          [step.write, (others.length === members.length && barriers.get(group)) || barrierAfter(others, "settle")],
        ];
      }),
  );
  return [...waves, ...rules];
}

/** A claim may stay unbound until its pod exists, so a later kind waits only for the write. */
function kindEdges<Item extends Orderable>(steps: readonly Step<Item>[], verb: Verb): Edge<Task<Item>>[] {
  return [...groupBy(steps, (step) => [waveOf(step)]).values()].flatMap((wave) =>
    verb === "upsert"
      ? layerEdges(wave, ({ item }) => upsertPosition(item.object), "write")
      : layerEdges(wave, ({ item }) => deletePosition(item.object), "settle"),
  );
}

/** Each step comes after all steps of lower layers. */
function layerEdges<Item>(
  steps: readonly Step<Item>[],
  layerOf: (step: Step<Item>) => number,
  stage: Task<Item>["stage"],
): Edge<Task<Item>>[] {
  const layers = [...groupBy(steps, (step) => [layerOf(step)])].sort(([one], [other]) => one - other);
  const edges: Edge<Task<Item>>[] = [];
  let lower: Vertex<Task<Item>> | undefined;
  for (const [, layer] of layers) {
    const upToHere = barrierAfter(layer, stage);
    if (lower) {
      for (const step of layer) edges.push([step.write, lower]);
      upToHere.after.add(lower);
    }
    lower = upToHere;
  }
  return edges;
}

function barrierAfter<Item>(steps: readonly Step<Item>[], stage: Task<Item>["stage"]): Vertex<Task<Item>> {
  return newVertex(
    undefined,
    steps.map((step) => step[stage]),
  );
}

function waveOf({ item }: Step<Orderable>): number {
  return orderAnnotationsOf(item.object)?.wave ?? 0;
}
