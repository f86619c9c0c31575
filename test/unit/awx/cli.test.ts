import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { copyWorkflow } from "../../../src/awx/copy.ts";
import { descriptorOf, routesOf } from "../../../src/awx/model/descriptor.ts";
import { writeYaml } from "../../../src/yaml/write.ts";
import { folderOf, millrace } from "../../support/cli.ts";
import { BASE, compile, filesOf, job } from "./definitions.ts";

const LISTED = `# Ours
controller_workflows:
  - name: Flow  # the first
    extra_vars: &shared {mode: 0644, name: Flow}
    notification_templates_error:
      - Chat
    schedules:
      - {name: S, rrule: "DTSTART:20250101T000000Z RRULE:FREQ=DAILY"}
    simplified_workflow_nodes:
      - identifier: a
        wait: 1s

  - {name: Other, extra_vars: *shared}
`;

describe("awx copy", () => {
  const copied = (text) => copyWorkflow(filesOf({ "a.yml": text }), "Flow", "New: one")[0].text;

  it("repeats the workflow's own text, without schedules and notifications", () => {
    const copy = `  - name: "New: one"  # the first
    extra_vars: &shared-copy {mode: 0644, name: Flow}
    simplified_workflow_nodes:
      - identifier: a
        wait: 1s
`;
    expect(copied(LISTED)).toBe(LISTED.replace("wait: 1s\n", `wait: 1s\n${copy}`));
  });

  const key = { name: "Flow", type: "workflow_job_template" };
  const schedules = [{ name: "S", rrule: "DTSTART:20250101T000000Z RRULE:FREQ=DAILY", unified_job_template: key }];
  const related = {
    schedules,
    workflow_nodes: [{ identifier: "a", wait: 1, workflow_job_template: key }],
    notification_templates_error: ["Chat"],
  };
  const exported = { workflow_job_templates: [{ name: "Flow", natural_key: key, related }] };
  const tasks = [
    { name: "Flow", "awx.awx.workflow_job_template": { notification_templates_error: ["Chat"], name: "Flow" } },
    { "awx.awx.workflow_job_template_node": { workflow: "Flow", identifier: "a", wait: 1 } },
    { "awx.awx.schedule": { ...schedules[0], unified_job_template: "Flow" } },
  ];
  const merged = `base: &base\n  schedules: ${JSON.stringify(schedules)}\n  workflow_nodes: [{identifier: a, wait: 1}]\n  notification_templates_error: [Chat]\n`;

  it.each([
    ["an export in JSON", JSON.stringify(exported, null, 2)],
    ["an export on one line", JSON.stringify(exported)],
    ["an export in YAML", `a: 1\n---\n${writeYaml(exported)}`],
    ["tasks", writeYaml(tasks)],
    ["a play", writeYaml([{ hosts: "localhost", tasks }]).trimEnd()],
    ["a merge key", `${merged}controller_workflows:\n- <<: *base\n  name: Flow\n`],
  ])("copies from %s", (_, text) => {
    const result = compile({ "a.yml": copied(text) });
    expect(result.names).toEqual(["flow", "new-one", "flow-s"]);
    expect(descriptorOf(result.object("new-one"))).toMatchObject({ nodes: [{ id: "a" }] });
    expect(["flow", "new-one"].map((name) => routesOf(result.object(name)).length)).toEqual([1, 0]);
    if (text.startsWith("{"))
      expect(JSON.stringify(JSON.parse(copied(text)).workflow_job_templates[1])).not.toContain("Flow");
  });

  it("keeps a file's encoding and line ends, and refuses a name that is taken or unknown", async () => {
    const before = Buffer.from(`\uFEFF${LISTED.replaceAll("\n", "\r\n")}`, "utf16le");
    const file = join(folderOf({ "a.yml": before }), "a.yml");
    expect(await millrace(["awx", "copy", file, "Flow", "Other"])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("already"),
    });
    expect((await millrace(["awx", "copy", file, "Flwo"])).stderr).toContain('Did you mean "Flow"?');
    expect(readFileSync(file)).toEqual(before);
    expect((await millrace(["awx", "copy", file, "Flow", "New: one"])).status).toBe(0);
    expect(readFileSync(file, "utf16le")).toBe(`\uFEFF${copied(LISTED).replaceAll("\n", "\r\n")}`);
  });
});

describe("awx import", () => {
  it("writes what render prints, with a report, and replaces nothing unasked", async () => {
    const from = folderOf({
      "a.yml": writeYaml({ ...BASE, controller_templates: [job("Patch web", { use_fact_cache: true })] }),
    });
    const to = join(folderOf(), "out");
    const imported = await millrace(["awx", "import", from, "-d", to]);
    expect(imported).toMatchObject({
      status: 0,
      stdout: "",
      stderr: expect.stringMatching(/"Patch web" is WorkflowTemplate patch-web.*use_fact_cache/s),
    });
    expect(readdirSync(to)).toEqual(["patch-web.yaml", "report.txt"]);
    const [before, after] = await Promise.all([from, to].map((path) => millrace(["render", path, "-o", "json"])));
    expect(after.json()).toEqual(before.json());
    expect(await millrace(["awx", "import", from, "-d", to])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("--force"),
    });
  });

  it("converts what it can, and fails for the rest", async () => {
    const lists = { ...BASE, controller_templates: [job("Fine"), job("Lost", { project: "Nowhere" })] };
    const imported = await millrace(["awx", "import", "-", "-o", "json"], { input: writeYaml(lists) });
    expect(imported.status).toBe(1);
    expect(imported.json()).toMatchObject({
      items: [{ metadata: { name: "fine" } }],
      problems: [{ rule: "awx-unknown-reference" }],
    });
  });
});
