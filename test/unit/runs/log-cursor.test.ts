import { PassThrough, Readable } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { EndDetector, LogCursor, readResponse } from "../../../src/runs/logs/cursor.ts";

const stamp = (ms) => new Date(Date.UTC(2026, 0, 1) + ms).toISOString().replace("Z", "000001Z");

/** What a kubelet sends from a second on. */
function bodyOf(log, sinceTime) {
  const lines = log.filter(({ ms }) => !sinceTime || Date.parse(stamp(ms)) >= Date.parse(sinceTime));
  return Buffer.from(lines.map(({ ms, text }) => `${stamp(ms)} ${text}\n`).join(""));
}

const chunked = (bytes, size) =>
  Readable.from(
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
      bytes.subarray(index * size, (index + 1) * size),
    ),
  );

const entry = fc.record({
  gap: fc.constantFrom(0, 0, 0, 1, 499, 1000),
  behind: fc.constantFrom(0, 0, 0, 5),
  text: fc.oneof(fc.constantFrom("", "same", `${stamp(0)} looks stamped`, "é€😀\r", "long ".repeat(400)), fc.string()),
});

test("whatever the cuts, every line comes once and in order", async () => {
  const cuts = fc.array(fc.double({ min: 0, max: 1, noNaN: true }), { minLength: 10, maxLength: 30 });
  const property = fc.asyncProperty(
    fc.array(entry, { maxLength: 40, size: "max" }),
    cuts,
    fc.integer({ min: 30, max: 3000 }),
    async (entries, shares, size) => {
      let clock = 1000;
      const log = entries.map(({ gap, behind, text }) => ({ ms: (clock += gap) - behind, text }));
      const cursor = new LogCursor();
      const lines = [];
      for (const share of [...shares, 1, 1]) {
        const body = bodyOf(log, cursor.sinceTime);
        await readResponse(
          chunked(body.subarray(0, share * body.length), size),
          cursor.read(),
          10_000,
          ({ text }) => void lines.push(text),
        );
      }
      expect(lines).toEqual(log.map(({ text }) => text));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("lines that were rotated away do not hide new ones of the same second", async () => {
  const log = ["a", "b", "c", "d"].map((text, ms) => ({ ms, text }));
  const cursor = new LogCursor();
  const lines = [];
  for (const file of [log.slice(0, 2), log.slice(2)]) {
    await readResponse(
      chunked(bodyOf(file, cursor.sinceTime), 99),
      cursor.read(),
      10_000,
      ({ text }) => void lines.push(text),
    );
  }
  expect(lines).toEqual(["a", "b", "c", "d"]);
});

test("a silent stream is given up, with its half line held back", async () => {
  const stream = new PassThrough();
  stream.write(`${stamp(0)} whole\n${stamp(1)} half`);
  const outcome = await readResponse(stream, new LogCursor().read(), 50, () => {});
  expect(outcome).toMatchObject({ isClean: false, newLines: 1 });
});

test("a log has ended only when responses agree on where", () => {
  const verdicts = (...sizes) => {
    const ending = new EndDetector();
    return sizes
      .map((bytes) => ending.judge({ isClean: true, bytes, newLines: 0, rest: Buffer.alloc(0) }, true))
      .join(" ");
  };
  expect(verdicts(90, 90)).toBe("unsure ended");
  expect(verdicts(0, 0, 0, 0)).toBe("unsure unsure unsure ended");
  expect(verdicts(50, 90, 70, 90, 90, 90)).toBe("unsure unsure cut unsure unsure ended");
});
