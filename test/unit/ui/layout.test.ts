import fc from "fast-check";
import { expect, test } from "vitest";
import { layOut } from "../../../src/ui/graph/layout.ts";

const shape = (id, after = [], children = []) => ({ id, label: id, after, children });

const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
const holds = (outer, { x, y, width, height }) =>
  x >= (outer.x ?? 0) &&
  y >= (outer.y ?? 0) &&
  x + width <= (outer.x ?? 0) + outer.width &&
  y + height <= (outer.y ?? 0) + outer.height;

function expectTidy(shapes, frame, boxes) {
  const own = shapes.map(({ id }) => boxes.get(id));
  expect(own.every((box) => holds(frame, box))).toBe(true);
  expect(own.some((box, place) => own.slice(0, place).some((other) => overlap(box, other)))).toBe(false);
  for (const { id, children } of shapes) expectTidy(children, boxes.get(id), boxes);
}

test("boxes lie within their parents and apart, whatever the arrows", () => {
  const level = fc.array(fc.array(fc.nat(9), { maxLength: 3 }), { maxLength: 10 });
  const build = (prefix, afters, inner = []) =>
    afters.map((after, place) =>
      shape(
        `${prefix}${place}`,
        after.map((other) => `${prefix}${other}`),
        build(`${prefix}${place}/`, inner[place] ?? []),
      ),
    );
  const property = fc.property(level, fc.array(level, { maxLength: 2 }), (top, inner) => {
    const shapes = build("", top, inner);
    const layout = layOut(shapes);
    expectTidy(shapes, layout, layout.boxes);
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("arrows lead from left to right, also between names that objects inherit", () => {
  const { boxes, edges } = layOut([shape("__proto__", ["constructor"]), shape("constructor")]);
  const [from, to] = [boxes.get("constructor"), boxes.get("__proto__")];
  expect(edges).toMatchObject([[{ x: from.x + from.width }, { x: to.x }]]);
  expect(from.x + from.width).toBeLessThan(to.x);
});

test("two wide loops in a row become a grid without arrows", () => {
  const first = Array.from({ length: 100 }, (_, place) => shape(`a${place}`));
  const shapes = [
    ...first,
    ...first.map(({ id }) =>
      shape(
        `b${id}`,
        first.map((each) => each.id),
      ),
    ),
  ];
  const layout = layOut(shapes);
  expect(layout.edges).toEqual([]);
  expectTidy(shapes, layout, layout.boxes);
});
