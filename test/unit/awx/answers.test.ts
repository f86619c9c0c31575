import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { readAnswers } from "../../../src/awx/launch/answers.ts";
import { launchForm } from "../../../src/awx/launch/form.ts";
import { descriptorOf } from "../../../src/awx/model/descriptor.ts";
import { pack, unpack } from "../../../src/awx/model/encoding.ts";
import { parseParameterFile } from "../../../src/runs/actions/parameter-file.ts";
import { compile, job, node, survey, workflow } from "./definitions.ts";

const QUESTIONS = survey(
  { variable: "name", question_name: "Name", type: "text", required: true, min: 2, max: 4, default: "abc" },
  { variable: "notes", type: "textarea" },
  { variable: "pin", type: "password", min: 4, default: "$encrypted$" },
  { variable: "count", type: "integer", min: -1, max: 9 },
  { variable: "ratio", type: "float", min: 0, max: 1 },
  { variable: "size", type: "multiplechoice", choices: "s\nm\n10" },
  { variable: "zones", type: "multiselect", choices: ["a", "b", "c,d"] },
);
const { object } = compile({
  "a.yml": {
    controller_templates: [
      job("Closed", {
        ...QUESTIONS,
        ask_limit_on_launch: true,
        ask_verbosity_on_launch: true,
        ask_diff_mode_on_launch: true,
      }),
      job("Roaming", { inventory: null, ask_inventory_on_launch: true }),
    ],
    controller_workflows: [workflow("Open", [node("a", "Closed")], { ask_variables_on_launch: true })],
  },
});
const [closed, open, roaming] = ["closed", "open", "roaming"].map((name) => descriptorOf(object(name)));

const fromFile = (text) => parseParameterFile(Buffer.from(text), "values.yml", true);

describe("a launch", () => {
  it("reads text as each question's type, and takes prompts", () => {
    const values = {
      name: "😀😀😀",
      count: "-1",
      ratio: "0.5",
      ...fromFile("size: 10\nnotes: 1.10"),
      zones: "a, b",
      limit: "web",
      verbosity: "2",
      diff_mode: true,
    };
    const answers = readAnswers(closed, values);
    expect(answers.faults).toEqual([]);
    expect(answers).toMatchObject({
      launch: {
        extra_vars: { name: "😀😀😀", count: -1, ratio: 0.5, size: "10", notes: "1.10", zones: ["a", "b"] },
        limit: "web",
        verbosity: 2,
        diff_mode: true,
      },
    });
  });

  it.each([[["a", "c,d"]], ['["a", "c,d"]'], ["a\nc,d"]])("takes %j for a multiselect", (zones) => {
    expect(readAnswers(closed, { name: "ab", zones }).launch.extra_vars.zones).toEqual(["a", "c,d"]);
  });

  it("names everything that is wrong, and repeats no value", () => {
    const values = { pin: "xyz", count: "1.5", ratio: 2, size: "xl", zones: "a,z", notes: 5, verbosity: 6, nmae: "x" };
    expect(readAnswers(closed, values).faults).toEqual([
      '"Closed" does not ask for "nmae". Did you mean "name"?',
      '"name" (Name) is required, as in AWX, although it has a default.',
      '"notes" (notes) must be text.',
      '"pin" (pin) must be at least 4 characters long.',
      '"count" (count) must be a whole number.',
      '"ratio" (ratio) must be at most 1.',
      '"size" (size) must be one of: s, m, 10.',
      '"zones" (zones) must be a list from: a, b, c,d.',
      '"verbosity" (Verbosity) must be at most 5.',
    ]);
  });

  it("keeps passwords out of the run, also those that only an inner survey knows", () => {
    for (const template of [closed, open]) {
      expect(readAnswers(template, { name: "ab", pin: "hunter2" })).toMatchObject({
        launch: { extra_vars: { name: "ab", pin: "$encrypted$" }, passwords: ["pin"] },
        passwords: { pin: "hunter2" },
      });
    }
    expect(readAnswers(closed, { name: "ab", pin: "$encrypted$" }).launch.extra_vars).toEqual({ name: "ab" });
  });

  it("does not take a limit that nobody asked for as a variable", () => {
    expect(readAnswers(open, { limit: "web" }).faults).toEqual([expect.stringContaining('use "extra_vars"')]);
    const values = fromFile("extra_vars: {limit: 5}\nforce: no\nwhy: y\nversion: 2.0");
    expect(readAnswers(open, values).launch.extra_vars).toEqual({
      limit: 5,
      force: false,
      why: "y",
      version: { $float: 2 },
    });
  });

  it("needs an inventory where the template has none", () => {
    expect(readAnswers(roaming, {}).faults).toEqual(['"inventory" (Inventory) is required.']);
    expect(readAnswers(roaming, { inventory: "Lab" }).launch.inventory).toBe("lab");
  });

  it("is described as a form", () => {
    const form = launchForm(closed);
    expect(form.survey[2]).toEqual({
      variable: "pin",
      type: "password",
      question: "pin",
      required: false,
      min: 4,
      default: "$encrypted$",
    });
    expect([form.prompts.map(({ variable }) => variable), form.takesVariables]).toEqual([
      ["limit", "verbosity", "diff_mode"],
      false,
    ]);
  });

  it("packs any text so that neither Argo nor the kubelet acts on it", () => {
    const text = fc.string({
      unit: fc.oneof(fc.constantFrom("{", "}", "$", "(", "'", '"', "\\"), fc.string({ unit: "binary", maxLength: 2 })),
    });
    fc.assert(
      fc.property(text, text, fc.constantFrom(1, 1, 1, 900), (key, value, times) => {
        const data = { [`k${key}`]: [value.repeat(times), {}] };
        expect(pack(data)).not.toMatch(/\{\{|\$\(|\$\$|[^ -~]/);
        expect(unpack(pack(data))).toEqual(data);
      }),
      { seed: 1, numRuns: 100 },
    );
  });
});
