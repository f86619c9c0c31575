import fc from "fast-check";
import { expect, test } from "vitest";
import { answersTo, questionOf } from "../../../src/ui/data/answers.ts";
import { readEvents } from "../../../src/ui/data/events.ts";
import { formatAgo, formatDuration, plainLine } from "../../../src/ui/data/format.ts";
import { parseRoute, runPath } from "../../../src/ui/data/urls.ts";

const anyText = fc.string({ unit: "grapheme", minLength: 1 });

test("any name and step survive a URL", () => {
  const property = fc.property(
    anyText.filter((name) => !/^\.+$/.test(name)),
    anyText,
    (name, step) => {
      const { path, query } = parseRoute(
        new URL(`http://page/#${runPath({ namespace: "ns", name }, undefined, { step })}`).hash,
      );
      expect([path, query.get("step")]).toEqual([["runs", "ns", name], step]);
    },
  );
  fc.assert(property, { seed: 1 });
  expect(new URL(`http://page${runPath({ namespace: "..", name: ".." }, "cancel")}`).pathname).toBe("/runs/-/-/cancel");
  expect(parseRoute("#/runs/%E0").path).toEqual(["runs", "%E0"]);
});

test("events are read whole, wherever the stream is cut into chunks", async () => {
  const texts = fc.array(fc.oneof(anyText, fc.constant("\n\nevent: end\u2028")), { maxLength: 4 });
  const property = fc.asyncProperty(texts, fc.integer({ min: 1, max: 20 }), async (sent, size) => {
    const bytes = Buffer.from(sent.map((text) => `:\n\nevent: line\ndata: ${JSON.stringify(text)}\n\n`).join(""));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    const read = [];
    for await (const { data } of readEvents(ReadableStream.from(chunks))) read.push(data);
    expect(read).toEqual(sent);
  });
  await fc.assert(property, { seed: 1 });
});

test("a form sends what is required or was changed", () => {
  const questions = [
    questionOf({ name: "kept", required: false, default: "a" }),
    questionOf({ name: "emptied", required: false, default: "a" }),
    questionOf({ name: "unset", required: false }),
    { variable: "needed", type: "integer", required: true, default: 3 },
    { variable: "stored", type: "password", required: true, default: "$encrypted$" },
    { variable: "cleared", type: "multiselect", required: false, default: "a\nb" },
  ];
  const entered = [["a"], [""], [""], ["3"], [""], []];
  expect(answersTo(questions, (index) => entered[index])).toEqual({
    emptied: "",
    needed: "3",
    stored: "$encrypted$",
    cleared: [],
  });
});

test("times and log lines read as people expect", () => {
  expect([0, 999, 61_000, 3_600_000, 90_061_000].map((ms) => formatDuration(ms))).toEqual([
    "0s",
    "0s",
    "1m 1s",
    "1h",
    "1d 1h",
  ]);
  expect([-200_000, 1000, 200_000].map((ms) => formatAgo(new Date(ms).toISOString(), 0))).toEqual([
    "3m ago",
    "just now",
    "in 3m 20s",
  ]);
  expect(["\x1b[1;31mred\x1b[0m\tx", "10%\r100%\r", "\x1b]0;title\x07a\x00"].map(plainLine)).toEqual([
    "red\tx",
    "100%",
    "a",
  ]);
});
