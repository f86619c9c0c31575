import { describe, expect, test } from "vitest";
import { describeInputs, parametersFor } from "../../../src/runs/actions/inputs.ts";
import { parseParameterFile } from "../../../src/runs/actions/parameter-file.ts";
import { isStoredFrom } from "../../../src/runs/actions/submit.ts";
import { checkValues } from "../../../src/runs/values.ts";

const spec = {
  entrypoint: "main",
  arguments: {
    parameters: [
      { name: "env", value: "test", enum: ["test", "prod"] },
      { name: "token", valueFrom: { configMapKeyRef: { name: "settings", key: "token" } } },
    ],
  },
  templates: [
    { name: "main", container: { args: ["{{workflow.parameters.note}}"] } },
    { name: "other", inputs: { parameters: [{ name: "count" }, { name: "size", default: "1" }] } },
  ],
};
const sourceOf = (spec) => ({
  namespace: "ns",
  object: { kind: "WorkflowTemplate", apiVersion: "argoproj.io/v1alpha1", metadata: { name: "job" }, spec },
});

describe("a template's inputs", () => {
  test("are its arguments, what it uses, and the inputs of the chosen entrypoint", () => {
    const required = (entrypoint) =>
      describeInputs(sourceOf(spec), entrypoint).parameters.map(
        ({ name, required }) => `${name}${required ? "!" : ""}`,
      );
    expect(required()).toEqual(["note", "env", "token"]);
    expect(required("other")).toEqual(["note", "count!", "size", "env", "token"]);
    expect(() => required("otehr")).toThrow('has no template "otehr". Did you mean "other"?');
    expect(() => parametersFor(sourceOf({ ...spec, entrypoint: undefined }), {})).toThrow(
      "Choose one of: main, other.",
    );
  });

  test.each(["{{workflow.name}}", "a {{= 1+1 }}", "{{ item }}", "open {{", "{{{workflow.name}}}"])(
    "refuse %s",
    (note) => {
      expect(() => parametersFor(sourceOf(spec), { note })).toThrow("Argo would evaluate");
    },
  );

  test.each(["{{ ansible_host }}", '{"a":{"b":1}}', "$(id) 'x' \"y\"", ""])("pass %s on as it is", (note) => {
    expect([...parametersFor(sourceOf(spec), { note })]).toEqual([["note", note]]);
  });
});

describe("a parameter file", () => {
  const parse = (content) => parseParameterFile(Buffer.from(content), "p.yaml");
  const texts = (content) => {
    const values = parse(content);
    return Object.fromEntries(
      checkValues(
        Object.keys(values).map((name) => ({ name })),
        values,
        "parameter",
      ),
    );
  };

  test("keeps names and scalars as they were written", () => {
    const file =
      "\ufeffn: no\r\nversion: 1.10\r\nmode: 0644\r\nbig: 12345678901234567890123\r\nnone:\r\nlist: [1, {on: yes}]\r\n";
    const expected = {
      n: "no",
      version: "1.10",
      mode: "0644",
      big: "12345678901234567890123",
      none: "",
      list: '[1,{"on":"yes"}]',
    };
    expect(texts(file)).toEqual(expected);
    expect(texts(Buffer.from(file, "utf16le"))).toEqual(expected);
    expect(texts('{"url": "a\\/b", "ratio": 1.0}')).toEqual({ url: "a/b", ratio: "1.0" });
    expect(texts("<<: {a: 1}\nb: !!str 2\nc: !!int 3\n")).toEqual({ a: "1", b: "2", c: "3" });
    expect([texts(""), texts("---\n# none\n"), texts("a: b\n---\n")]).toEqual([{}, {}, { a: "b" }]);
  });

  test.each([
    ["a: 1\na: 2\n", /^p\.yaml:2:1: .*"a"/],
    ["a: 1\n'a': 2\n", /"a"/],
    ["a: [1\n", /^p\.yaml:\d+:\d+: /],
    ["a=1\nb=2\n", /must hold one map/],
    ["- a\n", /must hold one map/],
    ["a: 1\n---\nb: 2\n", /must hold one map/],
  ])("refuses %j", (content, message) => expect(() => parse(content)).toThrow(message));
});

describe("a stored spec", () => {
  const main = { name: "main", container: { image: "a:2", tty: false, resources: { limits: { cpu: 0.5 } } } };
  const template = {
    entrypoint: "main",
    templates: [main],
    arguments: {
      parameters: [
        { name: "a", value: 1 },
        { name: "b", value: "x" },
      ],
    },
  };
  const run = { arguments: { parameters: [{ name: "b", value: "given" }] }, suspend: true };
  const stored = (container, a = "1") => ({
    entrypoint: "main",
    serviceAccountName: "from-defaults",
    templates: [
      { name: "from-defaults" },
      { name: "main", inputs: {}, container: { name: "", resources: { limits: { cpu: "500m" } }, ...container } },
    ],
    arguments: {
      parameters: [
        { name: "b", value: "given" },
        { name: "a", value: a },
      ],
    },
  });

  test("is current despite Go's encoding, the controller's defaults and the run's own values", () => {
    expect(isStoredFrom(stored({ image: "a:2" }), template, run)).toBe(true);
  });

  test("is stale if a field was changed or removed since", () => {
    const older = [
      stored({ image: "a:1" }),
      stored({ image: "a:2", args: ["removed"] }),
      stored({ image: "a:2" }, "2"),
    ];
    expect(older.map((each) => isStoredFrom(each, template, run))).toEqual([false, false, false]);
  });
});
