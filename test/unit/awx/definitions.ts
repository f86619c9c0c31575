import { compileAwx } from "../../../src/awx/compile.ts";
import { unpack } from "../../../src/awx/model/encoding.ts";
import { writeYaml } from "../../../src/yaml/write.ts";

/** A project and an inventory for `job` to use. */
export const BASE = {
  controller_projects: [{ name: "Site", scm_type: "git", scm_url: "https://git.example.com/site.git" }],
  controller_inventories: [{ name: "Lab" }],
};

export const job = (name, fields = {}) => ({
  name,
  project: "Site",
  inventory: "Lab",
  playbook: "site.yml",
  ...fields,
});
export const workflow = (name, nodes, fields = {}) => ({ name, simplified_workflow_nodes: nodes, ...fields });
export const node = (identifier, template, fields = {}) => ({ identifier, unified_job_template: template, ...fields });
export const survey = (...spec) => ({ survey_enabled: true, survey_spec: { name: "", description: "", spec } });

export const filesOf = (files) =>
  Object.entries(files).map(([file, content]) => ({
    file,
    text: typeof content === "string" ? content : writeYaml(content),
  }));

/** Compiles files, given as text or as data, beside `BASE`. */
export function compile(files, options = {}) {
  const { manifests, problems } = compileAwx(filesOf({ "base.yml": BASE, ...files }), options);
  const objects = manifests.map(({ object }) => object);
  const object = (name) => objects.find(({ metadata }) => metadata.name === name);
  return {
    manifests,
    problems,
    objects,
    object,
    names: objects.map(({ metadata }) => metadata.name),
    found: problems.map(({ file, line, rule }) => `${file}:${line} ${rule}`),
    rules: problems.map(({ rule }) => rule),
    plan: (name) => planOf(object(name)),
  };
}

function planOf(template) {
  return unpack(template.spec.templateDefaults.script.env[0].value);
}

/** The nodes of a line of `cases/awx-graphs.jsonl`. The template is told each one's outcome. */
export const graphNodes = (nodes, template) =>
  nodes.map(({ id, converge, outcome, success, failure, always }) =>
    node(id, template, {
      all_parents_must_converge: converge === "all",
      extra_data: { outcome },
      success_nodes: success,
      failure_nodes: failure,
      always_nodes: always,
    }),
  );
