import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { stringifyJson } from "../../../src/lib/json.ts";
import { ANSIBLE, Tagged } from "../../../src/yaml/ansible.ts";
import { readYaml } from "../../../src/yaml/read.ts";
import { writeYaml } from "../../../src/yaml/write.ts";
import { lacksShared, readCases } from "../../support/shared.ts";
import { placeOf, problemsOf } from "./trees.ts";

function read(text, dialect = undefined) {
  const { documents, problems } = readYaml(text, "f", dialect);
  const all = [...problems, ...documents.flatMap((document) => document.problems)];
  return { values: documents.map(({ value }) => value), problems: all, locate: documents.at(-1)?.locate };
}

describe.skipIf(lacksShared("cases/yaml-values.jsonl"))("values recorded from kubectl", () => {
  it.each(readCases("yaml-values.jsonl"))("$yaml", ({ yaml, json, error }) => {
    const { values, problems } = read(yaml);
    const errors = problems.filter(({ severity }) => severity === "error").map(({ rule }) => rule);
    if (error) return expect(errors).toHaveLength(1);
    expect(errors).toEqual(yaml === "v: {a: 1, a: 2}" ? ["duplicate-key"] : []);
    if (/^\d+$/.test(json)) expect(stringifyJson(values[0].v)).toBe(json);
    else expect(JSON.parse(stringifyJson(values[0].v))).toEqual(JSON.parse(json));
  });
});

describe("reading", () => {
  it.each([
    ["[apply, -f, -]", ["apply", "-f", "-"]],
    ["[chown, me:, /data]", ["chown", "me:", "/data"]],
    [String.raw`["it\'s", "a\\'", 'b\', c\'d]`, ["it's", "a\\'", "b\\", "c\\'d"]],
    ["|\n  echo [a, -] x:, \\'", "echo [a, -] x:, \\'\n"],
    ['"a \\\n\n  b\\\n  c"', "a \nbc"],
    ["[a: 1, b]", [{ a: 1 }, "b"]],
    ["\n  -\n  - &x\n  - *x", [null, null, null]],
    ["!!str\n  12", "12"],
    ['{"2": a, <<: {"2": b}}', { 2: "b" }],
    ["{1e7: a, 1.10: b, 0.00001: c}", { "1e+07": "a", 1.1: "b", "1e-05": "c" }],
    ["-9223372036854775808", -(2n ** 63n)],
  ])("takes %j as kubectl does", (text, value) => {
    expect(read(`v: ${text}`)).toMatchObject({ values: [{ v: value }], problems: [] });
  });

  it("reads JSON by JSON's rules, one value after another", () => {
    const text = '{"a"\n:\t"x\\/y \\ud83d\\ude00", "big": 9007199254740993}\n  {"b": [1e3]}';
    const { values, problems, locate } = read(text);
    expect(values).toEqual([{ a: "x/y 😀", big: 9007199254740993n }, { b: [1000] }]);
    expect(problems).toEqual([]);
    expect(placeOf(locate(["b", 0]))).toBe("f:3:10");
  });

  it("splits documents, also after directives and in joined files", () => {
    const text = "%YAML 1.1\n---\na: 1\n--- # two\r\n\ufeffb: 2\r\n---\n# none\n--- {c: 3}\n...\n---\nd: 4";
    const { values, locate } = read(text);
    expect(values).toEqual([{ a: 1 }, { b: 2 }, { c: 3 }, { d: 4 }]);
    expect(placeOf(locate(["d"]))).toBe("f:11:4");
  });

  it("copies what an alias names", () => {
    const [{ a, b }] = read("a: &x {k: [1]}\nb: *x").values;
    expect(b).toEqual(a);
    expect(b.k).not.toBe(a.k);
  });

  it("reports every broken document and repeated key", () => {
    const text = "a: b: c\n---\nk: 1\n'k': 2\nv: {{ x }}\n---\nx:\n\ty: 1\n";
    expect(problemsOf(read(text))).toEqual([
      "f:1:5 yaml-syntax",
      "f:8:2 yaml-syntax",
      "f:5:5 yaml-value",
      "f:4:1 duplicate-key",
    ]);
  });

  it.each([
    ["a:\n\tb: 1", "Indent with spaces"],
    ["a: 1\n<<<<<<< HEAD\nb: 1", "merge conflict"],
    ["a: 1\nb:\u00a02\nc: 3", "no-break"],
    ["a: *b", "unidentified alias. Quote"],
  ])("says how to mend %j", (text, words) => expect(read(text).problems[0].message).toContain(words));

  it("answers any text with values or located problems", () => {
    const tokens = [
      "a",
      ": ",
      "- ",
      "\n",
      "  ",
      "[",
      "]",
      "{",
      "}",
      ",",
      "&a ",
      "*a",
      "<<",
      "!t ",
      "!!int ",
      '"',
      "'",
      "|",
      "? ",
      "---",
      "#",
      "\\",
      "1.5",
      "\t",
      "\r",
      "%",
    ];
    const texts = fc.array(fc.constantFrom(...tokens), { maxLength: 14 }).map((parts) => parts.join(""));
    const property = fc.property(texts, fc.constantFrom(undefined, ANSIBLE), (text, dialect) => {
      const { problems, locate } = read(text, dialect);
      for (const { line, column } of [...problems, ...(locate ? [locate(["a", 0])] : [])]) {
        expect(Math.min(line, column)).toBeGreaterThan(0);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});

describe("limits", () => {
  const nested = (depth) => `${"[".repeat(depth)}1${"]".repeat(depth)}`;
  const block = (depth) =>
    `${Array.from({ length: depth }, (_, at) => `${" ".repeat(at)}a:\n`).join("")}${" ".repeat(depth)}x`;
  const bomb = Array.from(
    { length: 30 },
    (_, at) => `k${at}: &k${at} [${Array(9).fill(at ? `*k${at - 1}` : "x")}]`,
  ).join("\n");

  it.each([
    ["flow nesting", nested(201), "limit of 200"],
    ["block nesting", block(201), "limit of 200"],
    ["very deep nesting", "[".repeat(100_000), "limit of 200"],
    ["nesting through an alias", `a: &a ${nested(150)}\nb: ${nested(150).replace("1", "*a")}`, "limit of 200"],
    ["an alias bomb", bomb, "100 times"],
    ["a long text repeated", `a: &a ${"x".repeat(1e6)}\nb: [${Array(20).fill("*a")}]`, "16 MB"],
    ["an alias in itself", "a: &a {b: *a}", "contains itself"],
  ])("refuses %s", (_, text, limit) => {
    expect(read(text)).toMatchObject({
      values: [],
      problems: [{ rule: "limit-exceeded", message: expect.stringContaining(limit) }],
    });
  });

  it("allows what is just within them", () => {
    for (const text of [nested(200), block(200), `a: &a {b: [1, 2]}\nc: [${Array(5000).fill("*a")}]`]) {
      expect(read(text).problems).toEqual([]);
    }
  });
});

describe("locate", () => {
  const { locate } = read(
    "kind: A\nbase: &b\n  x: 1\nlist: # note\n  - one\n  - <<: *b\n    run: |\n      a\n      b {{c}}\nnone:\nlast: 1",
  );

  it.each([
    [[["list", 0]], "f:5:5"],
    [[["list", 1, "run"], "key"], "f:7:5"],
    [[["list", 1, "run"], "value", "{{c}}"], "f:9:9"],
    [[["list", 1, "run"], "value", "last"], "f:7:10"],
    [[["list", 1, "x"]], "f:3:6"],
    [[["none"]], "f:10:1"],
    [[["base", "absent", 3]], "f:2:1"],
  ])("finds %j", (what, place) => expect(placeOf(locate(...what))).toBe(place));

  it("quotes the line", () => expect(locate(["list", 0]).excerpt).toBe("  - one"));
});

describe("a Secret's values", () => {
  it.each([
    "*hunter2",
    "!hunter2! x",
    "!hunter2{",
    "!%hunter2",
    "hunter2: x",
    '"hunter2\\q"',
    "{{hunter2}}",
    "!!int hunter2",
    "hunter2\n  p: hunter2",
  ])("stay out of the problem with %j", (value) => {
    for (const head of ["kind: Secret\nstringData:", "kind: Secert\ndata:", "vars:"]) {
      const { problems } = read(`${head}\n  p: ${value}\n`);
      expect(problems).not.toEqual([]);
      expect(JSON.stringify(problems)).not.toContain("hunter2");
    }
  });
});

describe("the Ansible dialect", () => {
  it("has PyYAML's scalars and merge order, and shows tags", () => {
    const text =
      "a: [y, n, 1e3, 1:30, 0644, 089, no, 1.5, 2.0]\nb: {k: 2, <<: {k: 1}}\nc: !unsafe '{{ x }}'\nd: !include [f]";
    expect(read(text, ANSIBLE).values).toStrictEqual([
      {
        a: ["y", "n", "1e3", 90, 420, "089", false, 1.5, new Tagged("!!float", 2)],
        b: { k: 2 },
        c: new Tagged("!unsafe", "{{ x }}"),
        d: new Tagged("!include", ["f"]),
      },
    ]);
    expect(read('{"a": [1e-2, 1.0, 1]}', ANSIBLE).values).toStrictEqual([{ a: [0.01, new Tagged("!!float", 1), 1] }]);
  });
});

describe("writing", () => {
  it("is plain where that is safe", () => {
    const value = { on: "0644", n: 2n ** 60n, gone: undefined, list: ["{{x}}", "a b"], run: "a\nb\n" };
    expect(writeYaml(value)).toBe(
      '"on": "0644"\n"n": 1152921504606846976\nlist:\n  - "{{x}}"\n  - a b\nrun: |\n  a\n  b\n',
    );
  });

  it("reads back equal", () => {
    const parts = [
      "y",
      "0",
      "1",
      "e",
      ".",
      "_",
      ":",
      " ",
      "\n",
      "-",
      "---",
      "<<",
      "#",
      "\\",
      "/",
      "'",
      '"',
      "\t",
      "\r",
      "\u0085",
      "\u2028",
      "\ufeff",
      "é",
      ",",
      "]",
      "~",
      "__proto__",
    ];
    const text = fc.array(fc.constantFrom(...parts), { maxLength: 5 }).map((all) => all.join(""));
    const number = fc.double({ noNaN: true, min: -1e15, max: 1e15 }).map((value) => value + 0);
    const value = fc.anything({ key: text, values: [text, number, fc.boolean(), fc.constant(null)], maxDepth: 2 });
    const property = fc.property(value, (v) => {
      const { values, problems } = read(writeYaml({ v }));
      expect(problems).toEqual([]);
      expect(JSON.stringify(values)).toBe(JSON.stringify([{ v }]));
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });
});
