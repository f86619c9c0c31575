import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pLimit from "p-limit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { run } from "../../dev/cluster/child.ts";
import { argoConfigName, argoReady, configureArgo, startArgoController } from "../../dev/cluster/controllers.ts";
import { scratchPath } from "../../dev/servers/scratch.ts";
import { compileAwx } from "../../src/awx/compile.ts";
import { timetableOf } from "../../src/awx/schedule/timetable.ts";
import { checkManifests } from "../../src/check/check.ts";
import { loadPaths } from "../../src/render/load-paths.ts";
import { summarise } from "../../src/runs/run.ts";
import { stepsOf } from "../../src/runs/steps.ts";
import { writeYamlDocuments } from "../../src/yaml/write.ts";
import { folderOf } from "../support/cli.ts";
import { api, argoPath, eventually, privateApiServer } from "../support/cluster.ts";
import { argoObject, instant } from "../support/runs.ts";
import { lacksShared, readCases, sharedPath } from "../support/shared.ts";
import { compile, graphNodes, job, node, workflow } from "../unit/awx/definitions.ts";
import { gateOf } from "../unit/awx/firings.ts";

// So many runs would hold up every other test, and the full CRDs make each of their writes slow.
let own, controller, namespace;
beforeAll(async () => {
  own = await privateApiServer({ crds: "minimal" });
  namespace = await own.newNamespace();
  await configureArgo(own.api, argoConfigName, { nodeEvents: { enabled: false }, workflowEvents: { enabled: false } });
  controller = startArgoController(own.kubeconfig, scratchPath("workflow-controller"), ["--loglevel=error"]);
  await argoReady(own.api, namespace, controller.crashed);
});
afterAll(async () => {
  await controller?.stop();
  await own?.close();
});

const submit = (name, spec) => own.api("POST", argoPath(namespace, "workflows"), argoObject("Workflow", name, spec));

test.skipIf(lacksShared("cases/awx-graphs.jsonl"))(
  "500 graphs end as on AWX's scheduler",
  async () => {
    const cases = readCases("awx-graphs.jsonl");
    const ancestors = (nodes, id) =>
      nodes
        .filter((other) => [other.success, other.failure, other.always].flat().includes(id))
        .flatMap((parent) => [parent.id, ...ancestors(nodes, parent.id)]);
    const omittedBefore = ({ nodes, ran }, id) =>
      [...new Set(ancestors(nodes, id))].filter((other) => !ran.includes(other)).sort();
    const nested = cases.findIndex((graph) => graph.ran.some((id) => omittedBefore(graph, id).length > 0));
    const lists = {
      controller_templates: [job("Job", { ask_variables_on_launch: true, allow_simultaneous: true })],
      controller_workflows: [
        ...cases.map(({ nodes }, index) =>
          workflow(`g${index}`, graphNodes(nodes, "Job"), { allow_simultaneous: true }),
        ),
        workflow("outer", [node("sub", `g${nested}`)]),
      ],
    };
    const { objects, problems } = compile({ "graphs.json": JSON.stringify(lists) });
    expect([cases.length, problems]).toEqual([500, []]);

    await pLimit(8).map([...cases, cases[nested]], ({ nodes }, index) => {
      const { templateDefaults: _, templates, ...spec } = objects[index].spec;
      // A pause that is no duration ends at once in an error.
      const standIn = ({ name, inputs }) => ({
        name,
        inputs,
        suspend: { duration: nodes.find(({ id }) => name.endsWith(`-${id}`)).outcome === "successful" ? "0" : "fail" },
      });
      const instantly = templates.map((template) => (template.script ? standIn(template) : template));
      return submit(`g${index}`, { ...spec, templates: instantly });
    });
    const list = (query) => own.api("GET", `${argoPath(namespace, "workflows")}?${query}`);
    const unfinished = "limit=1&labelSelector=workflows.argoproj.io/completed!=true";
    await eventually(async () => (await list(unfinished)).items.length === 0, { timeout: 170_000, interval: 1000 });

    const runs = new Map((await list("")).items.map((item) => [item.metadata.name, item]));
    const answers = cases.map((_, index) => ({
      status: summarise(runs.get(`g${index}`)).status,
      ran: stepsOf(runs.get(`g${index}`))
        .flatMap(({ id, status }) => (status === "skipped" ? [] : id))
        .sort(),
    }));
    expect(answers).toEqual(cases.map(({ status, ran }) => ({ status, ran: ran.toSorted() })));

    // Each job is told which of its ancestors did not run, also inside a nested workflow.
    const told = (run, task) => {
      const { inputs } = Object.values(runs.get(run).status.nodes).find(({ name }) => name === `${run}.${task}`);
      return inputs.parameters[0].value.split(",").filter(Boolean).sort();
    };
    const forEachJob = (read) => cases.map((graph, index) => graph.ran.map((id) => read(graph, id, index)));
    expect(forEachJob((_, id, index) => told(`g${index}`, id))).toEqual(forEachJob(omittedBefore));
    for (const id of cases[nested].ran) {
      expect(told("g500", `sub.${id}`)).toEqual(omittedBefore(cases[nested], id).map((other) => `sub_${other}`));
    }
  },
  400_000,
);

test("Argo reads a schedule's condition as the unit tests do", async () => {
  const rules = [
    "RRULE:FREQ=MINUTELY;INTERVAL=7;COUNT=900",
    "RRULE:FREQ=HOURLY;INTERVAL=5",
    "RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=SU,MO;WKST=SU",
    "RRULE:FREQ=MONTHLY;INTERVAL=5;BYMONTHDAY=-1",
    "RRULE:FREQ=MONTHLY;BYSETPOS=-1;BYDAY=MO,TU,WE,TH,FR",
    "RRULE:FREQ=YEARLY;INTERVAL=2;BYMONTH=3,10;BYDAY=SU EXRULE:FREQ=DAILY;BYMONTH=10;BYMONTHDAY=26",
  ];
  const moments = [
    "2025-03-24T01:30",
    "2025-03-25T01:37",
    "2025-03-25T06:30",
    "2025-03-31T00:30",
    "2025-08-31T00:30",
    "2025-10-26T00:30",
    "2025-10-26T01:30",
    "2027-03-07T01:30",
  ];
  const trials = rules.flatMap((rule) => {
    const { when } = timetableOf(`DTSTART;TZID=Europe/Paris:20250325T023000 ${rule}`);
    return moments.map((moment) => ({
      expression: when.replaceAll("now()", `date('${moment}:00Z')`),
      expected: String(gateOf(when)(Date.parse(`${moment}Z`))),
    }));
  });
  const parameters = trials.map(({ expression }, index) => ({ name: `p${index}`, value: expression }));
  const templates = [{ ...instant, inputs: { parameters } }];
  await submit("conditions", { entrypoint: instant.name, templates });
  const path = argoPath(namespace, "workflows", "conditions");
  const { inputs } = await eventually(async () => (await own.api("GET", path)).status?.nodes?.conditions ?? false);
  expect(inputs.parameters.map(({ value }) => value)).toEqual(trials.map(({ expected }) => expected));
  expect(trials.filter(({ expected }) => expected === "true").length).toBeGreaterThan(rules.length);
});

describe.skipIf(lacksShared("corpus"))("real repositories", () => {
  const EXPECTED = {
    "awx-aap-demo": { objects: 10, missing: [] },
    "awx-config-as-code": { objects: 7, missing: [] },
    "awx-export-model": { objects: 3, missing: ["RHVM-01", "Demo Job Template"] },
    "awx-module-tasks": { objects: 0, missing: expect.arrayContaining(["AWS", "1. Provision", "2. Deprovision"]) },
  };

  test("are all covered", () => {
    expect(readdirSync(sharedPath("corpus")).filter((name) => name.startsWith("awx-"))).toEqual(Object.keys(EXPECTED));
  });

  test.each(Object.entries(EXPECTED))(
    "%s passes check, argo lint and a dry run, but for what it lacks",
    async (name, expected) => {
      const { manifests, problems } = compileAwx((await loadPaths([sharedPath("corpus", name)])).others, {});
      const errors = problems.filter(({ severity }) => severity === "error");
      const missing = [
        ...new Set(errors.map(({ message }) => /^No file defines the [a-z ]+ "(.*?)"/.exec(message)?.[1])),
      ];
      expect({ objects: manifests.length, missing }).toEqual(expected);
      expect(checkManifests({ manifests, problems: [] }, { policy: "restricted" })).toEqual([]);

      const objects = manifests.map(({ object }) => object);
      for (const object of objects) {
        const path = argoPath("default", `${object.kind.toLowerCase()}s`);
        await api("POST", `${path}?dryRun=All&fieldValidation=Strict`, object);
      }
      const file = join(folderOf(), "all.yaml");
      writeFileSync(file, writeYamlDocuments(objects));
      if (objects.length > 0)
        expect((await run("argo", ["lint", "--offline", file])).stdout).toContain("no linting errors");
    },
  );
});
