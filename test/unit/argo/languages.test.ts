import fc from "fast-check";
import { expect, test } from "vitest";
import { nextTime, parseSchedule } from "../../../src/argo/cron.ts";
import { parseDepends } from "../../../src/argo/depends.ts";
import { parseExpression } from "../../../src/argo/expression-parse.ts";
import { freeNamesIn } from "../../../src/argo/expression-tree.ts";
import { isFailure } from "../../../src/argo/parse-failure.ts";
import { validateWhen } from "../../../src/argo/when.ts";

const failureOf = (parse) => (text) => [parse(text)].find(isFailure);
const PARSERS = [
  ["schedule", failureOf(parseSchedule), "* ? / - , 0 7 31 mon JAN @every @daily 1h 1.5s TZ= UTC"],
  ["depends", (text) => parseDepends(text).failure, "a b-c . Failed ( ) ! && || == &"],
  ["when", validateWhen, "a 1.2 ' \" \\ [ ] ( ) , == = ! - && in {{ }} {{a}}"],
  [
    "expression",
    failureOf(parseExpression),
    "a 1 .. . ?. ?? ? : ( ) [ ] { } , ; | # ' ` \\ /* // not in let = if else map(",
  ],
];

test.each(PARSERS)("any %s gives a result, or a failure with a reason", (_, parse, words) => {
  const soup = fc
    .array(fc.constantFrom(...words.split(" "), " ", " ", "\n"), { maxLength: 24 })
    .map((parts) => parts.join(""));
  fc.assert(
    fc.property(fc.oneof(soup, soup, fc.string({ unit: "binary" })), (text) => parse(text)?.reason !== ""),
    { seed: 1, numRuns: 3000 },
  );
});

test.each(PARSERS)("a huge %s neither hangs nor overflows the stack", (_, parse, words) => {
  for (const word of [...words.split(" "), " ", "a+", "1 ? ", "let a = "]) {
    const started = process.cpuUsage();
    parse(word.repeat(100_000 / word.length));
    expect(process.cpuUsage(started).user, word).toBeLessThan(3_000_000);
  }
});

test("a schedule that parses fires later or never", () => {
  const field = fc.constantFrom("*", "*", "?", "1", "2", "30", "*/5", "1-3", "2,4", ",");
  fc.assert(
    fc.property(
      fc.array(field, { minLength: 5, maxLength: 5 }),
      fc.integer({ min: 0, max: 4e9 }),
      (fields, seconds) => {
        const schedule = parseSchedule(fields.join(" "));
        const after = new Date(seconds * 1000);
        const next = isFailure(schedule) ? undefined : nextTime(schedule, "Australia/Lord_Howe", after);
        return next === undefined || next > after;
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  "filter(data, {# endsWith 'main.log'})",
  "items | map(.name) | join(', ')",
  "let a = 1; a not in [2, 3,] ? {b: a, 'c': 0x1F}.b : a?.['d'][1:] ?? .5",
  "if a > 1 { `raw\\` } else if b { 2 ** -1 } else { nil } // done",
  "(now() - a).Seconds() in 1..10",
])("%s is an expression", (text) => {
  expect(parseExpression(text)).not.toHaveProperty("reason");
});

test.each(["", "a b", "a ? b", "f(a", "'\\d'", "a === b", "# > 1", "map(a)", "a ?? b + c", "a.", "{a 1}", "a @ b"])(
  "%j is no expression",
  (text) => {
    expect(parseExpression(text)).toHaveProperty("reason");
  },
);

test("an expression's tree follows precedence, and has positions", () => {
  expect(parseExpression("a + 2 ** 3 ** 4 not in f(b.c)")).toMatchObject({
    operator: "not in",
    left: { operator: "+", right: { operator: "**", left: { text: "2" }, right: { operator: "**" } } },
    right: { kind: "call", start: 23, end: 29, args: [{ target: { name: "b" }, steps: [{ name: "c" }] }] },
  });
});

test.each([
  ["(".repeat(100_000), "it nests over the limit of 200"],
  ["a ? 1 : ".repeat(10_000), "it nests over the limit of 200"],
  ["a + ".repeat(100_000), "it is over the limit of 256 KB"],
])("the oversized expression %# is refused with the limit", (text, reason) => {
  expect(parseExpression(text)).toEqual({ reason });
});

test.each(["+", "**", ";"])("the names in a long chain of %s are found without recursion", (operator) => {
  expect(freeNamesIn(parseExpression(Array(20_000).fill("a").join(operator))).variables).toHaveLength(20_000);
});

test("an expression tells its free variables and functions", () => {
  expect(
    freeNamesIn(parseExpression("let x = tasks['a-b'].outputs; trim(x.y) + inputs.parameters[x] + now().Year()")),
  ).toMatchObject({
    variables: [{ path: ["tasks", "a-b", "outputs"] }, { path: ["inputs", "parameters"] }],
    functions: ["trim", "now"],
  });
});

test.each([
  "{{a}}",
  "{{a}} {{op}} {{b}}",
  "{{a}} {{rest}}",
  "{{a}}%2==0",
  "'{{a}}' =~ '^a.*'",
  "({{a}} == b || {{c}} > -1)",
])("%s can be a condition", (text) => {
  expect(validateWhen(text)).toBeUndefined();
});
