/** A vertex without a task is a barrier, with which "all of these after all of those" needs few edges. */
export interface Vertex<Task> {
  readonly task?: Task;
  readonly after: Set<Vertex<Task>>;
}

export type Edge<Task> = readonly [later: Vertex<Task>, earlier: Vertex<Task>];

export function newVertex<Task>(task?: Task, after: Iterable<Vertex<Task>> = []): Vertex<Task> {
  return { task, after: new Set(after) };
}

/** Adds the edges, most important first, and leaves out each that would close a cycle. Returns those left out. */
export function addEdges<Task>(edges: readonly Edge<Task>[]): Edge<Task>[] {
  const added = edges.filter(([later, earlier]) => !later.after.has(earlier) && later.after.add(earlier));
  const component = components(added.map(([later]) => later));
  const inCycle = added.filter(([later, earlier]) => component.get(later) === component.get(earlier));
  for (const [later, earlier] of inCycle) later.after.delete(earlier);
  return inCycle.filter(([later, earlier]) => {
    const closesCycle = pathBetween(earlier, later, (vertex) => component.get(vertex) === component.get(later));
    if (!closesCycle) later.after.add(earlier);
    return closesCycle;
  });
}

/** Returns the shortest path along `after`, with both ends. */
export function pathBetween<Task>(
  from: Vertex<Task>,
  to: Vertex<Task>,
  mayPass: (vertex: Vertex<Task>) => boolean = () => true,
): Vertex<Task>[] | undefined {
  const reachedFrom = new Map<Vertex<Task>, Vertex<Task> | undefined>([[from, undefined]]);
  for (const vertex of reachedFrom.keys()) {
    if (vertex === to) break;
    for (const next of vertex.after) if (!reachedFrom.has(next) && mayPass(next)) reachedFrom.set(next, vertex);
  }
  if (!reachedFrom.has(to)) return undefined;
  const path: Vertex<Task>[] = [];
  for (let step: Vertex<Task> | undefined = to; step; step = reachedFrom.get(step)) path.push(step);
  return path.reverse();
}

/** Returns the starts and all that is reachable from them. */
export function closure<Item>(starts: Iterable<Item>, next: (item: Item) => Iterable<Item>): Set<Item> {
  const reached = new Set(starts);
  for (const item of reached) for (const other of next(item)) reached.add(other);
  return reached;
}

export function groupBy<Item, Key>(items: Iterable<Item>, keysOf: (item: Item) => Iterable<Key>): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    for (const key of keysOf(item)) {
      const group = groups.get(key);
      if (group) group.push(item);
      else groups.set(key, [item]);
    }
  }
  return groups;
}

/** Maps vertices that share a cycle to the same vertex, by Kosaraju's algorithm. */
function components<Task>(starts: readonly Vertex<Task>[]): Map<Vertex<Task>, Vertex<Task>> {
  const finished = depthFirst(starts, (vertex) => vertex.after);
  const followers = groupBy(finished, (vertex) => vertex.after);
  const component = new Map<Vertex<Task>, Vertex<Task>>();
  for (const root of finished.reverse()) {
    if (component.has(root)) continue;
    const unassigned = (vertex: Vertex<Task>): Vertex<Task>[] =>
      (followers.get(vertex) ?? []).filter((other) => !component.has(other));
    for (const vertex of closure([root], unassigned)) component.set(vertex, root);
  }
  return component;
}

/** Returns at least one cycle from each set of items that lead to each other. No two begin with the same item. */
export function findCycles<Item>(starts: Iterable<Item>, next: (item: Item) => Iterable<Item>): Item[][] {
  const cycles: Item[][] = [];
  const inCycle = new Set<Item>();
  depthFirst(starts, next, (first, path) => {
    if (inCycle.has(first)) return;
    const cycle = path.slice(path.lastIndexOf(first));
    for (const member of cycle) inCycle.add(member);
    cycles.push(cycle);
  });
  return cycles;
}

/** Returns the items in post-order. It does not recurse, because a chain of templates can be longer than the stack. */
export function depthFirst<Item>(
  starts: Iterable<Item>,
  next: (item: Item) => Iterable<Item>,
  onBackEdge?: (to: Item, path: readonly Item[]) => void,
): Item[] {
  const [seen, finished] = [new Set<Item>(), new Set<Item>()];
  const path: Item[] = [];
  const stack = [starts[Symbol.iterator]()];
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const { done, value: item } = top.next();
    if (done) {
      stack.pop();
      if (path.length > 0) finished.add(path.pop() as Item);
    } else if (!seen.has(item)) {
      seen.add(item);
      path.push(item);
      stack.push(next(item)[Symbol.iterator]());
    } else if (!finished.has(item)) onBackEdge?.(item, path);
  }
  return [...finished];
}
