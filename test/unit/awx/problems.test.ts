import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { descriptorOf, routesOf } from "../../../src/awx/model/descriptor.ts";
import { BASE, compile, job, node, survey, workflow } from "./definitions.ts";

const JOBS = {
  "jobs.yml": { controller_templates: [job("Patch"), job("Ask", survey({ variable: "n", type: "integer", max: 3 }))] },
};
const flow = (nodes, fields) =>
  compile({ ...JOBS, "w.yml": { controller_workflows: [workflow("Flow", nodes, fields)] } });

describe("a workflow is refused, alone, for", () => {
  it.each([
    ["a missing template", [node("a", "Ptach")], "w.yml:5 awx-unknown-reference", 'Did you mean "Patch"?'],
    ["a node with no template", [{ identifier: "a" }], "w.yml:4 awx-unknown-reference", "old export"],
    [
      "an edge to nowhere",
      [node("a", "Patch", { success_nodes: ["b"] })],
      "w.yml:7 awx-unknown-reference",
      'no node "b"',
    ],
    [
      "a cycle",
      [node("a", "Patch", { success_nodes: ["b"] }), node("b", "Patch", { always_nodes: ["a"] })],
      "w.yml:11 awx-cycle",
      "a -> b -> a",
    ],
    ["recursion", [node("a", "Flow")], "w.yml:5 awx-cycle", '"Flow" -> "Flow"'],
    [
      "two edges between one pair",
      [node("a", "Patch", { success_nodes: ["b"], failure_nodes: ["b"] }), node("b", "Patch")],
      "w.yml:9 awx-invalid",
      "both success and failure",
    ],
    ["a bad wait", [{ identifier: "a", wait: "soon" }], "w.yml:5 awx-invalid", "duration"],
    [
      "an answer that the survey refuses",
      [node("a", "Ask", { extra_data: { n: 4 } })],
      "w.yml:7 awx-invalid",
      "at most 3",
    ],
    [
      "Jinja that nothing would evaluate",
      [node("a", "Ask", { extra_data: { n: "{{ m }}" } })],
      "w.yml:7 awx-jinja",
      '"m"',
    ],
    [
      "a system job",
      [node("a", { name: "Cleanup", type: "system_job_template" })],
      "w.yml:6 awx-unsupported",
      "system_job_template",
    ],
    [
      "more nodes than Argo takes",
      Array.from({ length: 196 }, (_, index) => ({ identifier: index, wait: 1 })),
      "w.yml:2 awx-unsupported",
      "195",
    ],
  ])("%s", (_, nodes, place, words) => {
    const result = flow(nodes);
    expect([result.names, result.found[0]]).toEqual([["patch", "ask"], place]);
    expect(result.problems[0].message).toContain(words);
  });
});

describe("problems", () => {
  it("reports a shared error once, and leaves out all that depends on it", () => {
    const result = compile({
      "a.yml": { controller_projects: [{ name: "Old", scm_type: "svn", scm_url: "svn://x" }] },
      "b.yml": {
        controller_templates: [job("One", { project: "Old" }), job("Two", { project: "Old" }), job("Fine")],
        controller_workflows: [workflow("Inner", [node("a", "One")]), workflow("Outer", [node("a", "Inner")])],
        controller_schedules: [
          { name: "S", unified_job_template: "Outer", rrule: "DTSTART:20250101T000000Z RRULE:FREQ=DAILY" },
        ],
      },
    });
    expect([result.names, result.found]).toEqual([["fine"], ["a.yml:3 awx-unsupported"]]);
  });

  it("only warns of an error in what nothing uses", () => {
    const result = compile({ ...JOBS, "a.yml": { controller_inventories: [{ name: "Smart", kind: "smart" }] } });
    expect([result.names, result.found]).toEqual([["patch", "ask"], ["a.yml:2 awx-ignored"]]);
  });

  it("refuses two files that disagree", () => {
    const result = compile({
      ...JOBS,
      "prod.yml": { controller_templates: [job("Patch", { playbook: "other.yml" })] },
    });
    expect([result.names, result.found]).toEqual([["ask"], ["prod.yml:5 awx-conflict"]]);
  });

  it("leaves to the Secret the inputs that files disagree on, and a password that no file can tell", () => {
    const credential = (username) => ({
      controller_credentials: [{ name: "C", credential_type: "Machine", inputs: { username } }],
    });
    const template = job("J", { credentials: "C", extra_vars: { db_password: "{{ vault_db }}" } });
    const result = compile({
      "a.yml": credential("one"),
      "b.yml": credential("two"),
      "j.yml": { controller_templates: [template] },
    });
    expect(result.problems.map(({ message }) => message.replace(/.* Secret/, ""))).toEqual([
      ' "c" with the key username.',
      ' "j-vars" with the key "db_password".',
    ]);
  });

  it("names every field, list and prompt that has no effect", () => {
    const result = compile({
      ...JOBS,
      "w.yml": {
        controller_workflows: [
          workflow("Flow", [node("a", "Patch", { limit: "web", extra_data: { x: 1 }, sucess_nodes: ["a"] })]),
        ],
        controller_teams: [{ name: "Ops" }],
      },
    });
    expect(result.problems.map(({ line, severity, message }) => `${line} ${severity} ${message}`)).toEqual([
      '6 warning "Patch" does not ask for "limit", so this is ignored. Give it "ask_limit_on_launch: true".',
      '8 warning "Patch" does not ask for "x", so it is ignored. Give it "ask_variables_on_launch: true".',
      '9 warning "sucess_nodes" is not carried over: millrace does not know it. Did you mean "success_nodes"?',
      '11 warning "controller_teams" is not read: Kubernetes roles decide who may do what.',
    ]);
  });

  it("never throws, whatever stands in a field", () => {
    const sound = JSON.stringify({
      ...BASE,
      controller_hosts: [{ name: "h", inventory: "Lab", variables: { a: 1 } }],
      controller_groups: [{ name: "g", inventory: "Lab", hosts: ["h"] }],
      controller_inventory_sources: [{ name: "s", inventory: "Lab", source: "scm", source_project: "Site" }],
      controller_credential_types: [
        { name: "T", inputs: { fields: [{ id: "k" }] }, injectors: { env: { K: "{{ k }}" } } },
      ],
      controller_credentials: [{ name: "C", credential_type: "T", inputs: { k: "v" } }],
      controller_notifications: [
        { name: "N", notification_type: "webhook", notification_configuration: { url: "http://a" } },
      ],
      controller_templates: [
        job("J", {
          credentials: ["C"],
          notification_templates_error: ["N"],
          ...survey({ variable: "v", type: "multiselect", choices: "a", default: ["a"] }),
        }),
      ],
      controller_workflows: [
        workflow("W", [
          node("a", "J", { extra_data: { v: ["a"] }, success_nodes: ["b"] }),
          { identifier: "b", approval_node: { name: "x" } },
        ]),
      ],
      controller_schedules: [
        { name: "S", unified_job_template: "W", rrule: "DTSTART:20250101T000000Z RRULE:FREQ=DAILY" },
      ],
    });
    const slotsOf = (value) =>
      typeof value === "object" ? Object.keys(value).flatMap((key) => [[value, key], ...slotsOf(value[key])]) : [];
    const junk = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      fc.constantFrom("{{ x }}", "{{", "", "__proto__", "W", [null], -1),
    );
    fc.assert(
      fc.property(fc.nat(), junk, (index, value) => {
        const lists = JSON.parse(sound);
        const slots = slotsOf(lists);
        const [holder, key] = slots[index % slots.length];
        holder[key] = value;
        const { problems, names } = compile({ "base.yml": JSON.stringify(lists) });
        for (const { line, message } of problems)
          expect([line > 0, message.includes("undefined")]).toEqual([true, false]);
        const isEmptied = holder === lists && (!value || Object.keys(value).length === 0);
        if (names.length < 3 && !isEmptied) expect(problems).not.toEqual([]);
      }),
      { seed: 7, numRuns: 250 },
    );
  });
});

describe("destroy_current_nodes", () => {
  const mention = (id, destroy) => workflow("Flow", [{ identifier: id, wait: 1 }], { destroy_current_nodes: destroy });
  const idsIn = (files) => descriptorOf(compile(files).object("flow")).nodes.map(({ id }) => id);

  it.each([
    [true, ["b"]],
    ["yes", ["b"]],
    ["false", ["a", "b"]],
  ])("set to %j leaves the nodes %j", (destroy, ids) => {
    expect(idsIn({ "a.yml": { controller_workflows: [mention("a", false), mention("b", destroy)] } })).toEqual(ids);
  });

  it("keeps its own nodes when another file adds to the workflow", () => {
    const addition = { controller_workflows: [{ name: "Flow", description: "More" }] };
    expect(idsIn({ "a.yml": { controller_workflows: [mention("a", true)] }, "b.yml": addition })).toEqual(["a"]);
  });
});

describe("secrets", () => {
  const result = compile({
    "vault.yml": "db_pass: !vault |\n  $ANSIBLE_VAULT;1.1;AES256\n  SECRET0\nadmin_password: SECRET1\n",
    "a.yml": {
      controller_credential_types: [
        {
          name: "Api",
          inputs: { fields: [{ id: "host" }, { id: "token", secret: true }] },
          injectors: { env: { T: "{{ token }}" } },
        },
      ],
      controller_credentials: [
        { name: "Ssh login", credential_type: "Machine", inputs: { username: "ops", password: "SECRET2" } },
        { name: "Api key", credential_type: "Api", inputs: { host: "api", token: "$encrypted$" } },
      ],
      controller_hosts: [{ name: "h", inventory: "Lab", variables: { ansible_become_pass: "SECRET3" } }],
      controller_notifications: [
        {
          name: "Chat",
          notification_type: "slack",
          notification_configuration: { token: "SECRET4", channels: ["#a"] },
        },
        { name: "Hook", notification_type: "webhook", notification_configuration: { url: "https://a/b?key=SECRET5" } },
        {
          name: "Open",
          notification_type: "webhook",
          notification_configuration: { url: "https://a/hook", headers: {} },
        },
      ],
      controller_templates: [
        job("J", {
          credentials: ["Ssh login", "Api key"],
          extra_vars: { dsn: "pg://{{ db_pass }}@db", login: "{{ admin_password }}" },
          notification_templates_error: ["Chat", "Hook", "Open"],
          ...survey({ variable: "pin", type: "password", default: "SECRET6" }),
        }),
      ],
      controller_workflows: [
        workflow("W", [node("a", "J", { extra_data: { pin: "SECRET7" } })], { extra_vars: "pin: SECRET8" }),
      ],
      controller_schedules: [
        {
          name: "S",
          unified_job_template: "J",
          rrule: "DTSTART:20250101T000000Z RRULE:FREQ=DAILY",
          extra_data: { pin: "SECRET9" },
        },
      ],
    },
  });

  it("reach no object and no message", () => {
    expect(result.names).toEqual(["w", "j", "j-s--own", "j-s"]);
    const plans = result.names.slice(0, 3).map(result.plan);
    expect(JSON.stringify([result.objects, plans, result.objects.map(descriptorOf), result.problems])).not.toMatch(
      /SECRET\d/,
    );
  });

  it("are listed as Secrets with their keys, which the pods mount", () => {
    const needed = result.problems.filter(({ rule }) => rule === "awx-secret-needed");
    expect(
      needed.map(({ message }) => /Secret "(.*)" with the key "?([^"]*?)"?\.$/.exec(message).slice(1).join(" ")).sort(),
    ).toEqual([
      "api-key token",
      "j-vars default.pin",
      "j-vars dsn",
      "j-vars j-s.pin",
      "j-vars login",
      "lab-inventory-vars h.ansible_become_pass",
      "ssh-login password",
      "w-vars a.pin",
      "w-vars pin",
    ]);
    const { volumes } = result.object("w").spec.templates[1];
    expect(volumes.flatMap(({ secret }) => secret?.secretName ?? []).sort()).toEqual([
      "api-key",
      "awx-passwords-{{workflow.uid}}",
      "j-vars",
      "lab-inventory-vars",
      "ssh-login",
      "w-vars",
    ]);
    expect(result.rules).toContain("awx-plain-secret");
  });

  it("keep only a webhook's harmless URL", () => {
    expect(routesOf(result.object("j"))).toEqual([
      { name: "Chat", type: "slack", events: ["error"] },
      { name: "Hook", type: "webhook", events: ["error"] },
      { name: "Open", type: "webhook", events: ["error"], url: "https://a/hook" },
    ]);
  });

  it.each(["https", "git+ssh"])("in a project's %s URL are refused", (scheme) => {
    const project = { name: "P", scm_type: "git", scm_url: `${scheme}://me:SECRET@git.example.com/p.git` };
    const refused = compile({
      "a.yml": { controller_projects: [project], controller_templates: [job("J", { project: "P" })] },
    });
    expect([refused.names, refused.rules]).toEqual([[], ["awx-unsupported"]]);
    expect(refused.problems[0].message).not.toContain("SECRET");
  });
});
