import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { dump } from "js-yaml";
import { describe, expect, it } from "vitest";
import { stringifyJson } from "../../../src/kube/json.ts";
import { ANSIBLE } from "../../../src/manifests/yaml/ansible.ts";
import { evaluate } from "../../../src/manifests/yaml/evaluate.ts";
import { KUBECTL } from "../../../src/manifests/yaml/kubectl.ts";
import { readByShortcut } from "../../../src/manifests/yaml/shortcut.ts";
import { splitPieces } from "../../../src/manifests/yaml/split.ts";
import { parseSyntax } from "../../../src/manifests/yaml/syntax.ts";
import { lacksShared, sharedPath } from "../../support/shared.ts";

/** Whether the shortcut took the text. If it did, the parser must read the same, in the same order, with no fault. */
function agreesWithParser(text, dialect = KUBECTL) {
  const value = readByShortcut(text, dialect);
  if (value === undefined) return false;
  const tally = { values: 0, characters: 0 };
  const parsed = parseSyntax(text).map((root) => evaluate(root, { dialect, tally, slashedText: text }));
  expect(parsed).toStrictEqual([{ value, faults: [] }]);
  expect(stringifyJson(parsed[0].value)).toBe(stringifyJson(value));
  return true;
}

const BITS = [
  ..."ab1-:,#&*!|>?%@`'\"\\/[]{}.=~é\t\r\u00a0\u2003\u2028\ufeff",
  ...["\n", "\n", " ", " ", "  ", "\n ", "\n  ", "\n\n", "- ", ": ", " #", "''", "\\n", "|\n", "|-\n", "|+\n"],
  ...["---", "...", "<<", "on", "null", ".inf", "0644", "1.0", "1e3", "12:30", "9007199254740993", "__proto__"],
];
const bit = fc.constantFrom(...BITS);
const key = fc.constantFrom("a", "b", "c", "name", "x.io/y-z", "_", "A1");
const word = fc.constantFrom(
  "a",
  "b c",
  "-f",
  "--x=1",
  "a:b",
  "a#b",
  "it's",
  "x\ny\n",
  "x\n\n  y",
  "",
  1,
  0.5,
  true,
  null,
);
const scalar = fc.oneof(
  { arbitrary: word, weight: 6 },
  { arbitrary: fc.string({ unit: bit, maxLength: 4 }), weight: 1 },
);
const { map } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 4 }, scalar, fc.array(tie("value"), { maxLength: 3 }), tie("map")),
  map: fc.dictionary(key, tie("value"), { maxKeys: 3, noNullPrototype: true }),
}));
const style = fc.record({
  indent: fc.constantFrom(2, 2, 4),
  noArrayIndent: fc.boolean(),
  flowLevel: fc.constantFrom(-1, -1, 1, 2, 3),
  quotingType: fc.constantFrom("'", '"'),
});
const slip = fc.record({ at: fc.nat(), cut: fc.nat(2), put: fc.string({ unit: bit, maxLength: 2 }) });

function withSlip(text, { at, cut, put }) {
  const offset = at % text.length;
  return `${text.slice(0, offset)}${put}${text.slice(offset + cut)}` || text;
}

describe("the YAML shortcut", () => {
  it.each([
    "# note\n\na: b # note\nc:\n  # note\n  d: 0644\n  e:\nf: on\n",
    "a:\n- b\n- - c\n  - d\n- e: 1\n  f:\n    - g\nh: -x\n",
    "a: [sh, -c, 'it''s', \"b\\n\"]\nb: {cpu: 100m, c: [ ]}\n",
    "a: |\n  one\n\n    # two\n\nb:\n  - |-\n    three\n",
    'a: echo "{{b}}" > http://c/#d, [é]  \n',
  ])("reads %j as the parser does", (text) => {
    expect(agreesWithParser(text)).toBe(true);
  });

  it.each([
    "a: 1\na: 2\n",
    "on: 1\n",
    "__proto__: {a: 1}\n",
    "a: &b 1\nc: *b\n",
    "a: b\n  c\n",
    "a: b: c\n",
    "a: {{b}}\n",
    "a: .inf\n",
    'a: "\\/"\n',
    "a: 1\n...\nb: 2\n",
    "a: |\n  b\n  \n  c\n",
    "a:\n    b: 1\n  c: 2\n",
    `a: ${"[".repeat(5000)}${"]".repeat(5000)}\n`,
  ])("leaves case %# to the parser", (text) => {
    expect(readByShortcut(text, KUBECTL)).toBeUndefined();
  });

  it("never differs from the parser, whatever slips are made in a text", () => {
    let taken = 0;
    const numRuns = Number(process.env.MILLRACE_YAML_TEXTS ?? 10_000);
    const slips = fc.array(slip, { maxLength: 2 });
    const property = fc.property(map, style, slips, fc.constantFrom(KUBECTL, ANSIBLE), (value, how, made, dialect) => {
      if (agreesWithParser(made.reduce(withSlip, dump(value, { ...how, noRefs: true })), dialect)) taken++;
    });
    fc.assert(property, { seed: 1, numRuns });
    expect(taken).toBeGreaterThan(numRuns / 5);
  }, 0);

  it.skipIf(lacksShared("corpus"))(
    "takes most documents of real repositories, and reads them as the parser does",
    () => {
      const texts = readdirSync(sharedPath("corpus"), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile() && /\.ya?ml$/.test(entry.name))
        .flatMap((entry) => splitPieces(readFileSync(join(entry.parentPath, entry.name), "utf8")))
        .map(({ text }) => text)
        .filter((text) => /^kind:/m.test(text));
      const taken = texts.filter((text) => agreesWithParser(text)).length;
      expect(taken).toBeGreaterThan(texts.length / 2);
    },
  );
});
