import { describe, expect, it } from "vitest";
import { compileAwx } from "../../../src/awx/compile.ts";
import { descriptorOf } from "../../../src/awx/model/descriptor.ts";
import { mayHoldAwx } from "../../../src/awx/recognise.ts";
import { compile, filesOf, job, node, workflow } from "./definitions.ts";

const key = (name, type) => ({ name, type, organization: { name: "Ops", type: "organization" } });
const JOBS = { controller_templates: [job("Patch", { ask_limit_on_launch: true })] };
const GATE = { name: "Go?", timeout: 60 };

const FORMATS = {
  simplified: {
    controller_workflows: [
      workflow("Flow", [
        node("first", "Patch", { limit: "web", success_nodes: ["gate"], failure_nodes: ["last"] }),
        { identifier: "gate", approval_node: GATE, always_nodes: ["last"] },
        node("last", "Patch", { all_parents_must_converge: true }),
      ]),
    ],
  },
  "full nodes": {
    controller_workflows: [
      {
        name: "Flow",
        workflow_nodes: [
          node(
            "first",
            { name: "Patch", type: "job_template" },
            {
              limit: "web",
              related: { success_nodes: [{ identifier: "gate" }], failure_nodes: [{ identifier: "last" }] },
            },
          ),
          node("gate", { ...GATE, type: "workflow_approval" }, { related: { always_nodes: [{ identifier: "last" }] } }),
          node("last", { name: "Patch" }, { all_parents_must_converge: "yes" }),
        ],
      },
    ],
  },
  export: JSON.stringify({
    workflow_job_templates: [
      {
        name: "Flow",
        extra_vars: "",
        limit: null,
        natural_key: { name: "Flow", type: "workflow_job_template", organization: null },
        related: {
          survey_spec: {},
          schedules: [],
          workflow_nodes: [
            node("first", key("Patch", "job_template"), {
              limit: "web",
              extra_data: {},
              related: { success_nodes: [{ identifier: "gate" }], failure_nodes: [{ identifier: "last" }] },
            }),
            { identifier: "gate", related: { create_approval_template: GATE, always_nodes: [{ identifier: "last" }] } },
            node("last", key("Patch", "job_template"), { all_parents_must_converge: true, verbosity: null }),
          ],
        },
      },
    ],
  }),
  "module tasks": `
- hosts: localhost
  vars: {flow: Flow}
  tasks:
    - awx.awx.workflow_job_template: {name: "{{ flow }}", controller_password: "{{ lookup('env', 'X') }}"}
    - block:
        - workflow_job_template_node: {workflow: Flow, identifier: first, unified_job_template: Patch, limit: web}
        - tower_workflow_job_template_node: {workflow: Flow, identifier: gate, approval_node: {name: Go?, timeout: 60}}
    - ansible.controller.workflow_job_template_node:
        workflow_job_template: Flow
        identifier: last
        unified_job_template: Patch
        all_parents_must_converge: yes
    - awx.awx.workflow_job_template_node: "{{ item }}"
      loop:
        - {workflow: Flow, identifier: first, success_nodes: [gate]}
        - {workflow: Flow, identifier: first, failure_nodes: [last]}
        - {workflow: Flow, identifier: gate, always_nodes: [last]}
`,
};

describe("formats", () => {
  const expected = compile({ "flow.yml": FORMATS.simplified, "jobs.yml": JOBS });

  it("turns edges into Argo's depends", () => {
    const tasks = expected.object("flow").spec.templates[0].dag.tasks;
    expect(tasks.map(({ name, template, depends }) => [name, template, depends]).slice(0, 3)).toEqual([
      ["first", "node-first", undefined],
      ["gate", "timed-approval", "(first.Succeeded || first.Skipped)"],
      [
        "last",
        "node-last",
        "(first.Failed || first.Errored) && (gate.Succeeded || gate.Skipped || gate.Failed || gate.Errored)",
      ],
    ]);
  });

  it.each(Object.entries(FORMATS))("reads %s to the same objects", (_, content) => {
    const files = { "flow.yml": content, "jobs.yml": JOBS };
    expect(mayHoldAwx(filesOf({ "flow.yml": content }))).toBe(true);
    expect(compile(files).problems).toEqual([]);
    expect(compile(files).objects).toEqual(expected.objects);
  });

  it("gives the same objects in any order of files", () => {
    expect(compile({ "jobs.yml": JOBS, "flow.yml": FORMATS.simplified }).objects).toEqual(expected.objects);
  });

  it("ships a runner that Argo and the kubelet leave as it is", () => {
    const { env } = expected.object("flow").spec.templateDefaults.script;
    expect(env[1].value).toContain("v2_playbook_on_stats");
    expect(env[1].value).not.toMatch(/\{\{|\$\(|\$\$/);
  });

  it("points each object at its definition", () => {
    expect(expected.manifests.map(({ locate }) => locate(["spec"]))).toMatchObject([
      { file: "flow.yml", line: 2 },
      { file: "jobs.yml", line: 2 },
    ]);
  });

  it("leaves playbooks and other tools' YAML alone", () => {
    const files = filesOf({
      "play.yml": "- hosts: all\n  tasks:\n    - group: {name: ops}\n    - awx.awx.job_launch: {job_template: Patch}\n",
      "ci.yml": { projects: [{ name: "a", dir: "." }], schedules: [{ cron: "0 0 * * *" }], inventory: { all: {} } },
      "vars.yml": { controller_hostname: "awx", controller_templates: [], users: [{ name: "root" }] },
    });
    expect(compileAwx(files, {})).toEqual({ manifests: [], problems: [] });
  });

  it("reads an export's hosts and groups from inside their inventory", () => {
    const host = (name, fields = {}) => ({ name, variables: "", ...fields });
    const db = {
      name: "db",
      variables: "port: 5432",
      related: { hosts: [host("d1", { variables: '{"a": "{{ b }}"}' })] },
    };
    const related = {
      hosts: [host("w1"), host("off", { enabled: false })],
      groups: [{ name: "dc", related: { children: [db] } }],
    };
    const inventory = [{ name: "Farm", natural_key: key("Farm", "inventory"), variables: "---\n", related }];
    const result = compile({
      "a.yml": { inventory, job_templates: [job("J", { inventory: key("Farm", "inventory") })] },
    });
    expect(result.problems).toEqual([]);
    expect(result.plan("j").inventories.farm).toMatchObject({
      hosts: [
        ["w1", {}],
        ["off", {}],
        ["d1", { a: "{{ b }}" }],
      ],
      disabled: ["off"],
      groups: { dc: { children: ["db"] }, db: { hosts: ["d1"], vars: { port: 5432 } } },
    });
  });

  it("honours state: absent within a file, and keeps what another file defines", () => {
    const absent = { name: "Old", state: "absent" };
    expect(compile({ "a.yml": { controller_templates: [job("Old"), absent, job("New")] } }).names).toEqual(["new"]);
    const split = compile({
      "a.yml": { controller_templates: [job("Old")] },
      "b.yml": { controller_templates: [absent] },
    });
    expect([split.names, split.found]).toEqual([["old"], ["b.yml:2 awx-assumed"]]);
  });

  it("starts afresh at destroy_current_nodes", () => {
    const turn = (identifier, fields) => ({
      "awx.awx.workflow_job_template": { name: "Flow", schema: [{ identifier, wait: 1 }], ...fields },
    });
    const ids = (fields) =>
      descriptorOf(compile({ "a.yml": [turn("old"), turn("new", fields)] }).object("flow")).nodes.map(({ id }) => id);
    expect(ids({})).toEqual(["old", "new"]);
    expect(ids({ destroy_current_nodes: true })).toEqual(["new"]);
  });

  it("merges suffixed lists only when the repository asks for it", () => {
    const lists = { "a.yml": { controller_templates_prod: [job("Prod")] } };
    expect(compile(lists)).toMatchObject({ names: [], found: ["a.yml:1 awx-ignored"] });
    expect(compile({ ...lists, "b.yml": { dispatch_include_wildcard_vars: true } }).names).toEqual(["prod"]);
  });

  it("points out a misspelt list", () => {
    const [{ message }] = compile({ "a.yml": { controller_workflow: [workflow("W", [])] } }).problems;
    expect(message).toContain('did you mean "controller_workflows"?');
  });

  it("gives clashing and unusual names distinct, valid ones", () => {
    const names = ["Patch web", "patch-web", "Patch: web", "部署", "部署2", "x".repeat(300), "Déploiement"];
    const result = compile({ "a.yml": { controller_templates: names.map((name) => job(name)) } });
    expect(new Set(result.names).size).toBe(names.length);
    expect(result.names).toEqual(expect.arrayContaining(["patch-web", "deploiement"]));
    for (const name of result.names) expect(name).toMatch(/^[a-z0-9][-a-z0-9]{0,50}[a-z0-9]$/);
  });

  it("carries labels over to the template and its runs", () => {
    const { metadata, spec } = compile({
      "a.yml": { controller_templates: [job("J", { labels: ["Prod", "Team A"] })] },
    }).object("j");
    expect(spec.workflowMetadata.labels).toEqual({
      "label.millrace.dev/prod": "Prod",
      "label.millrace.dev/team-a": "team-a",
    });
    expect(metadata.labels).toMatchObject(spec.workflowMetadata.labels);
  });

  it("takes the image from the template, its project, its organization or the app, in that order", () => {
    const imageWith = (template, project, organization) => {
      const lists = {
        controller_templates: [job("J", { project: "P", execution_environment: template })],
        controller_projects: [
          { name: "P", scm_url: "git@host:p.git", organization: "Ops", default_environment: project },
        ],
        aap_organizations: [{ name: "Ops", default_environment: organization }],
        controller_execution_environments: ["a", "b", "c"].map((name) => ({ name, image: `ee/${name}` })),
      };
      return compile({ "a.yml": lists }, { image: "ee/app" }).object("j").spec.templates[0].script.image;
    };
    expect([imageWith("a", "b", "c"), imageWith(null, "b", "c"), imageWith(null, null, "c"), imageWith()]).toEqual([
      "ee/a",
      "ee/b",
      "ee/c",
      "ee/app",
    ]);
  });
});

describe("Jinja", () => {
  const withVars = (yaml, files = {}, options = {}) =>
    compile(
      {
        "a.yml": `controller_templates:\n  - {name: J, project: Site, inventory: Lab, playbook: p.yml,\n     extra_vars: ${yaml}}\n`,
        ...files,
      },
      options,
    );
  const varsOf = (...given) => withVars(...given).plan("j").templates.j.vars;

  it("takes plain variables from vars files, with their types", () => {
    const vars = { "v.yml": "port: 80\nsite: {hosts: [a, '{{ port }}']}\nversion: 1.0\n" };
    expect(
      varsOf(
        `{a: "{{ port }}", b: "x:{{port}}", c: "{{ site.hosts }}", d: "{{ site['hosts'][0] }}", e: "v{{ version }}"}`,
        vars,
      ),
    ).toEqual({
      a: 80,
      b: "x:80",
      c: ["a", 80],
      d: "a",
      e: "v1.0",
    });
    expect(varsOf(`{a: "{{ port }}"}`, vars, { vars: { port: 81 } })).toEqual({ a: 81 });
  });

  it("keeps escaped Jinja, and reads scalars as Ansible does", () => {
    const yaml = `{a: !unsafe "{{ x }}", b: "{% raw %}{{ x }}{% endraw %}", c: "{  { x }}", d: yes, e: y, f: 0644, g: 1.0}`;
    expect(varsOf(yaml)).toEqual({
      a: "{{ x }}",
      b: "{{ x }}",
      c: "{{ x }}",
      d: true,
      e: "y",
      f: 420,
      g: { $float: 1 },
    });
    expect(withVars(yaml).problems).toEqual([]);
  });

  it("leaves to the job what a job template's variable cannot know, and says so", () => {
    const result = withVars(`{a: "{{ b | upper }}"}`);
    expect([result.found, result.plan("j").templates.j.vars]).toEqual([
      ["a.yml:3 awx-jinja-kept"],
      { a: "{{ b | upper }}" },
    ]);
  });

  it.each([
    ["{{ lookup('env', 'X') }}", {}, "more than a plain variable"],
    ["{{ nowhere }}", {}, 'no vars file sets "nowhere"'],
    ["{{ a }}", { "v.yml": { a: "{{ b }}", b: "{{ a }}" } }, "made from itself"],
    ["{{ a }}", { "dev.yml": { a: "1" }, "prod.yml": { a: "2" } }, "dev.yml and prod.yml"],
  ])("refuses the playbook %s", (playbook, files, cause) => {
    const result = compile({ "a.yml": { controller_templates: [job("J", { playbook })] }, ...files });
    expect([result.names, result.found]).toEqual([[], ["a.yml:5 awx-jinja"]]);
    expect(result.problems[0].message).toContain(cause);
  });

  it("stops variables that multiply", () => {
    const levels = Array.from({ length: 25 }, (_, level) => [`v${level}`, Array(10).fill(`{{ v${level + 1} }}`)]);
    const lists = { controller_workflows: [workflow("W", [], { extra_vars: { a: "{{ v0 }}" } })] };
    const result = compile({ "a.yml": lists, "v.yml": { ...Object.fromEntries(levels), v25: 1 } });
    expect([result.names, result.problems[0].message]).toEqual([[], expect.stringContaining("200000 times")]);
  });
});

describe("definitions as people write them by hand", () => {
  const lists = { controller_workflows: [workflow("Flow", [{ identifier: "a", wait: 1 }])] };
  const tasks = (...list) => [{ hosts: "localhost", tasks: list }];

  it.each([
    ["a role's vars", [{ hosts: "localhost", roles: ["common", { role: "dispatch", vars: lists }] }]],
    ["set_fact", tasks({ "ansible.builtin.set_fact": lists })],
    ["a list with the prefix aap_", { aap_workflows: lists.controller_workflows }],
    ["a module's old name", tasks({ tower_workflow_template: lists.controller_workflows[0] })],
  ])("finds a workflow in %s", (_, content) => {
    const files = filesOf({ "a.yml": content });
    const { manifests, problems } = compileAwx(files, {});
    expect([mayHoldAwx(files), manifests.length, problems]).toEqual([true, 1, []]);
  });

  it.each([
    ["git://127.0.0.1:9418/site", []],
    ["git+ssh://git@host/site", []],
    ["/srv/git/site.git", ["awx-assumed"]],
    ["file:///srv/git/site.git", ["awx-assumed"]],
    ["../site", ["awx-unsupported"]],
  ])("judges a project at %s", (url, rules) => {
    const projects = [{ name: "P", scm_url: url }];
    const result = compile({ "a.yml": { projects, job_templates: [job("J", { project: "P" })] } });
    expect([result.rules, result.names]).toEqual([rules, rules.includes("awx-unsupported") ? [] : ["j"]]);
  });

  it("finds an inventory source by its inventory's organization", () => {
    const source = (organization) => ({ name: "Cloud", inventory: organization, organization, source: "ec2" });
    const update = { name: "Cloud", type: "inventory_source", inventory: { organization: { name: "Ops" } } };
    const result = compile({
      "a.yml": {
        controller_inventories: ["Dev", "Ops"].map((name) => ({ name, organization: name })),
        controller_inventory_sources: [source("Dev"), { ...source("Ops"), limit: "ops" }],
        controller_workflows: [{ name: "Flow", workflow_nodes: [node("a", update)] }],
      },
    });
    expect([result.problems, result.plan("flow").templates.flow.nodes[0].action.source.limit]).toEqual([[], "ops"]);
  });

  it("takes a task that only updates a job template", () => {
    const result = compile({ "a.yml": tasks({ job_template: job("J") }, { job_template: { name: "J", limit: "a" } }) });
    expect(result.plan("j").templates.j.prompts.limit).toBe("a");
  });

  it("reports a lone job template that lacks its playbook", () => {
    const result = compile({ "a.yml": { job_templates: [{ name: "J", project: "Site" }] } });
    expect(result.found).toEqual(["a.yml:2 awx-invalid"]);
  });
});
