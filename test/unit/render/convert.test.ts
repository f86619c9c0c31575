import { describe, expect, it } from "vitest";
import { load, problemsOf } from "./trees.ts";

async function converted(kind, spec, apiVersion = "argoproj.io/v1alpha1") {
  const loaded = await load({
    "f.yaml": `apiVersion: ${apiVersion}\nkind: ${kind}\nmetadata: {name: a}\nspec:${spec}`,
  });
  return { ...loaded, ...loaded.manifests[0], spec: loaded.manifests[0].object.spec };
}

describe("Argo 3 files", () => {
  it("have numbers and booleans in parameters made text, in plain decimal", async () => {
    const { spec, problems } = await converted(
      "WorkflowTemplate",
      `
  arguments:
    parameters:
      - {name: a, value: 1.10, default: yes, description: 0x10, valueFrom: {default: 0}}
      - {name: b, value: [1], default: null, enum: [1e21, -1.5e-7, 9007199254740993, false, x]}`,
    );
    expect(spec.arguments.parameters).toEqual([
      { name: "a", value: "1.1", default: "true", description: "16", valueFrom: { default: "0" } },
      {
        name: "b",
        value: [1],
        default: null,
        enum: ["1000000000000000000000", "-0.00000015", "9007199254740993", "false", "x"],
      },
    ]);
    expect(problems).toEqual([]);
  });

  it("are converted in every place", async () => {
    const specWith = (value, env, synchronization) => {
      const holder = { parameters: [{ name: "p", value }] };
      const call = { arguments: holder, hooks: { exit: { arguments: holder } } };
      const [one, many] = [{ env }, [{ env }]];
      const containers = {
        container: one,
        script: one,
        initContainers: many,
        sidecars: many,
        containerSet: { containers: many },
      };
      const leaf = { inputs: holder, outputs: holder, synchronization, ...containers };
      const dag = { dag: { tasks: [{ ...call, inline: leaf }] } };
      return {
        ...call,
        synchronization,
        templateDefaults: leaf,
        templates: [leaf, { steps: [[{ ...call, inline: dag }]] }],
      };
    };
    const [first, last] = ["1", "2"].map((value) => ({ name: "A", value }));
    const before = specWith(1, [first, last], { mutex: { name: "m" }, semaphore: { database: { key: "s" } } });
    const after = specWith("1", [last], { mutexes: [{ name: "m" }], semaphores: [{ database: { key: "s" } }] });
    for (const kind of ["Workflow", "WorkflowTemplate", "ClusterWorkflowTemplate"]) {
      expect((await converted(kind, ` ${JSON.stringify(before)}`)).spec).toEqual(after);
    }
    const cron = await converted("CronWorkflow", ` ${JSON.stringify({ schedule: "@daily", workflowSpec: before })}`);
    expect(cron.spec).toEqual({ schedules: ["@daily"], workflowSpec: after });
    const binding = await converted(
      "WorkflowEventBinding",
      ` ${JSON.stringify({ submit: { arguments: before.arguments } })}`,
    );
    expect(binding.spec.submit.arguments).toEqual(after.arguments);
    expect((await converted("Workflow", ` ${JSON.stringify(before)}`, "other.io/v1")).spec).toEqual(before);
  });

  it("get a warning with the new form, and their fields can still be found", async () => {
    const cron = await converted(
      "CronWorkflow",
      `
  schedule: "0 2 * * *"
  workflowSpec:
    synchronization:
      mutexes: [{name: a}]
      mutex: {name: b}
    templates:
      - container:
          env:
            - {name: A, value: old}
            - {name: B}
            - {name: A, value: new}`,
    );
    expect(problemsOf(cron)).toEqual([
      "f.yaml:5:3 argo3-field",
      "f.yaml:9:7 argo3-field",
      "f.yaml:13:16 duplicate-env",
    ]);
    expect(cron.problems[0].message).toContain('schedules: ["0 2 * * *"]');
    expect(cron.spec.workflowSpec.synchronization).toEqual({ mutexes: [{ name: "a" }, { name: "b" }] });
    const lineOf = (...path) => cron.locate(["spec", ...path]).line;
    expect(lineOf("schedules", 0)).toBe(5);
    expect([0, 1].map((at) => lineOf("workflowSpec", "synchronization", "mutexes", at, "name"))).toEqual([8, 9]);
    expect([0, 1].map((at) => lineOf("workflowSpec", "templates", 0, "container", "env", at))).toEqual([14, 15]);
  });

  it.each([
    ["{schedule: a, schedules: [b]}", ["b", "a"]],
    ["{schedule: a, schedules: [a]}", ["a"]],
    ["{schedule: '', schedules: [b]}", ["b"]],
  ])("lose no schedule of %s", async (spec, schedules) => {
    expect((await converted("CronWorkflow", ` ${spec}`)).spec).toEqual({ schedules });
  });

  it("keep a conversion from spreading through an alias", async () => {
    const { spec } = await converted(
      "Workflow",
      " {arguments: {parameters: &p [{name: a, value: 1}]}, templates: [{steps: [[{withItems: *p}]]}]}",
    );
    expect(spec.arguments.parameters[0].value).toBe("1");
    expect(spec.templates[0].steps[0][0].withItems[0].value).toBe(1);
  });
});
