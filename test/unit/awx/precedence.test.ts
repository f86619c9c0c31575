import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { readReport } from "../../../src/awx/launch/run-state.ts";
import { compile, job, node, survey, workflow } from "./definitions.ts";

const RESOLVE = `
import json, os, sys, variables
call = variables.resolve(json.load(sys.stdin, object_hook=variables.revive), os.environ["MILLRACE_NODE"].split("_"))
print(json.dumps(dict(vars=call["vars"], prompts=call["prompts"])))`;
const OPEN = { ask_variables_on_launch: true, ask_limit_on_launch: true };
const TEMPLATES = [job("Open", OPEN), job("Closed", survey({ variable: "asked", type: "text" }))];

/** What the real runner gives the node at this path of the first workflow. `artifacts` are in the order of finishing. */
function resolve(workflows, path, { launch = {}, artifacts = {}, omitted = "" } = {}) {
  const result = compile({ "a.yml": { controller_templates: TEMPLATES, controller_workflows: workflows } });
  const reports = Object.entries(artifacts).map(([name, own], finished) => [
    name,
    JSON.stringify({ artifacts: own, finished }),
  ]);
  const env = {
    ...process.env,
    MILLRACE_NODE: path,
    MILLRACE_LAUNCH: JSON.stringify(launch),
    MILLRACE_CONTEXT: "{}",
    MILLRACE_REPORTS: JSON.stringify(Object.fromEntries(reports)),
    MILLRACE_OMITTED: omitted,
  };
  const cwd = fileURLToPath(new URL("../../../src/awx/runner", import.meta.url));
  const input = JSON.stringify(result.plan(result.names[0]));
  return JSON.parse(execFileSync("python3", ["-B", "-c", RESOLVE], { cwd, env, input }).toString());
}

const before = (identifier, ...children) => node(identifier, "Open", { always_nodes: children });

describe("artifacts", () => {
  it("of a parent beat a grandparent's that a later sibling hands on", () => {
    const nodes = [before("top", "fresh", "stale"), before("fresh", "end"), before("stale", "end"), before("end")];
    const artifacts = { top: { a: "top", b: "top" }, fresh: { a: "fresh", _ansible_no_log: true }, stale: {} };
    expect(resolve([workflow("W", nodes)], "end", { artifacts }).vars).toEqual({ a: "fresh", b: "top" });
  });

  it("of siblings go by the order of the nodes, and other branches give none", () => {
    const nodes = [before("one", "end"), before("two", "end"), before("end"), before("apart")];
    const artifacts = { two: { a: 2 }, one: { a: 1 }, apart: { b: 3 } };
    expect(resolve([workflow("W", nodes)], "end", { artifacts }).vars).toEqual({ a: 2 });
  });

  it("pass through a wait, but not through a node that did not run", () => {
    const nodes = [
      before("top", "mid"),
      { identifier: "mid", wait: 1, success_nodes: ["end"] },
      before("side", "end"),
      before("end"),
    ];
    const varsIf = (omitted) => resolve([workflow("W", nodes)], "end", { artifacts: { top: { a: 1 } }, omitted }).vars;
    expect([varsIf(""), varsIf("other,mid")]).toEqual([{ a: 1 }, {}]);
  });

  it("of a nested workflow go by the order of finishing", () => {
    const workflows = [
      workflow("W", [node("sub", "Inner", { success_nodes: ["end"] }), before("end")]),
      workflow("Inner", [before("a"), before("b")]),
    ];
    expect(resolve(workflows, "end", { artifacts: { sub_b: { x: "b" }, sub_a: { x: "a" } } }).vars).toEqual({ x: "a" });
  });

  it("are hidden under _ansible_no_log, as is a password among them", () => {
    const shown = (artifacts) => readReport(JSON.stringify({ artifacts })).artifacts;
    expect(shown({ a: 1, _ansible_no_log: true })).toEqual({ a: "$encrypted$" });
    expect(shown({ url: "me:$encrypted:pin$@host" })).toEqual({ url: "me:$encrypted$@host" });
  });
});

describe("variables and prompts", () => {
  it("of a nested workflow rank: its own, its node's, the outer workflow's, artifacts", () => {
    const all = (value, ...names) => Object.fromEntries(names.map((name) => [name, value]));
    const outer = [
      before("top", "sub"),
      node("sub", "Inner", { extra_data: all("node", "b", "c", "d"), limit: "node" }),
    ];
    const workflows = [
      workflow("W", outer, { extra_vars: all("outer", "c", "d") }),
      workflow("Inner", [node("job", "Open", { limit: "inner node" })], {
        ...OPEN,
        limit: "own",
        extra_vars: all("own", "a", "b", "c", "d"),
      }),
    ];
    expect(resolve(workflows, "sub_job", { artifacts: { top: { d: "artifact" } } })).toEqual({
      vars: { a: "own", b: "node", c: "outer", d: "artifact" },
      prompts: { limit: "node" },
    });
  });

  it("from a launch count only where they are asked for, even without millrace", () => {
    const launch = { limit: "launch", extra_vars: { a: 1 } };
    const through = (fields, template) =>
      resolve([workflow("W", [node("n", template, { limit: "node" })], fields)], "n", { launch });
    expect(through({}, "Open")).toEqual({ vars: {}, prompts: { limit: "node" } });
    expect(through(OPEN, "Open")).toEqual({ vars: { a: 1 }, prompts: { limit: "launch" } });
    expect(through(OPEN, "Closed")).toEqual({ vars: { a: 1 }, prompts: {} });
  });
});
