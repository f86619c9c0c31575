import dagre from "@dagrejs/dagre";

export interface Shape {
  readonly id: string;
  readonly label: string;
  /** The ids of the sibling shapes that point to it. */
  readonly after: readonly string[];
  readonly children: readonly Shape[];
}

interface Size {
  readonly width: number;
  readonly height: number;
}

export type Box = Point & Size;

export interface Layout extends Size {
  /** The boxes by id. Their coordinates are relative to the whole layout, not to their parent. */
  readonly boxes: ReadonlyMap<string, Box>;
  readonly edges: readonly (readonly Point[])[];
}

export interface Point {
  readonly x: number;
  readonly y: number;
}

const LEAF = { height: 54, minWidth: 176, maxWidth: 280, padding: 56, letter: 7.8 };
const FRAME = { side: 12, top: 54 };
const GAP = 14;
/** Beyond these limits, arrows are unreadable and take seconds to lay out. */
const MAX_RANKED = { shapes: 150, edges: 600, unlinked: 8 };

/** Lays shapes out from left to right. A shape's children are laid out first, and then count as one large box. */
export function layOut(shapes: readonly Shape[]): Layout {
  const inner = new Map(shapes.flatMap(({ id, children }) => (children.length > 0 ? [[id, layOut(children)]] : [])));
  const sizes = shapes.map(({ id, label }) => sizeOf(label, inner.get(id)));
  const indexes = new Map(shapes.map(({ id }, index) => [id, index]));
  const links = shapes.flatMap(({ after }, to) =>
    after.flatMap((id): [number, number][] => {
      const from = indexes.get(id) ?? to;
      return from === to ? [] : [[from, to]];
    }),
  );
  const maxShapes = links.length > 0 ? MAX_RANKED.shapes : MAX_RANKED.unlinked;
  const level = shapes.length > maxShapes || links.length > MAX_RANKED.edges ? inRows(sizes) : inRanks(sizes, links);

  const boxes = new Map<string, Box>();
  const edges = [...level.edges];
  level.boxes.forEach((box, index) => {
    const id = shapes[index]?.id ?? "";
    const shift = <At extends Point>(at: At): At => ({
      ...at,
      x: at.x + box.x + FRAME.side,
      y: at.y + box.y + FRAME.top,
    });
    boxes.set(id, box);
    for (const [childId, child] of inner.get(id)?.boxes ?? []) boxes.set(childId, shift(child));
    for (const edge of inner.get(id)?.edges ?? []) edges.push(edge.map(shift));
  });
  const corners = [
    ...level.boxes.map(({ x, y, width, height }) => ({ x: x + width, y: y + height })),
    ...level.edges.flat(),
  ];
  return {
    boxes,
    edges,
    width: Math.max(0, ...corners.map(({ x }) => x)),
    height: Math.max(0, ...corners.map(({ y }) => y)),
  };
}

interface Level {
  readonly boxes: readonly Box[];
  readonly edges: Layout["edges"];
}

function sizeOf(label: string, inner: Size | undefined): Size {
  if (inner) return { width: inner.width + 2 * FRAME.side, height: inner.height + FRAME.top + FRAME.side };
  const width = Math.round(LEAF.padding + label.length * LEAF.letter);
  return { width: Math.min(LEAF.maxWidth, Math.max(LEAF.minWidth, width)), height: LEAF.height };
}

/** Dagre is given numbers, because it keeps ids as keys of plain objects, where "constructor" would break it. */
function inRanks(sizes: readonly Size[], links: readonly (readonly [number, number])[]): Level {
  const graph = new dagre.graphlib.Graph().setGraph({ rankdir: "LR", nodesep: GAP, ranksep: 52, edgesep: GAP });
  // The order is reversed, because dagre puts the last node at the top.
  for (const [place, size] of [...sizes.entries()].reverse()) graph.setNode(String(place), { ...size });
  for (const [from, to] of links.toReversed()) graph.setEdge(String(from), String(to), {});
  dagre.layout(graph);
  const boxes = sizes.map((size, index) => {
    const { x, y } = graph.node(String(index));
    return { ...size, x: x - size.width / 2, y: y - size.height / 2 };
  });
  const edges = links.map(([from, to]) => {
    const [tail, head] = [boxes[from], boxes[to]] as [Box, Box];
    const points: Point[] = graph.edge(String(from), String(to)).points;
    // One curve joins neighbouring ranks. A longer edge keeps dagre's route around other boxes.
    const route = points.length > 3 ? points.slice(1, -1) : [];
    return [
      { x: tail.x + tail.width, y: tail.y + tail.height / 2 },
      ...route,
      { x: head.x, y: head.y + head.height / 2 },
    ];
  });
  return { boxes, edges };
}

function inRows(sizes: readonly Size[]): Level {
  const columns = Math.min(5, Math.ceil(Math.sqrt(sizes.length / 2)));
  const [width, height] = [Math.max(...sizes.map((size) => size.width)), Math.max(...sizes.map((size) => size.height))];
  const boxes = sizes.map((size, index) => ({
    ...size,
    x: (index % columns) * (width + GAP),
    y: Math.floor(index / columns) * (height + GAP),
  }));
  return { boxes, edges: [] };
}
