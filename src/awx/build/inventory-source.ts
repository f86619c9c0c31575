import { suggestFrom } from "../../lib/suggest.ts";
import type { InventorySource } from "../model/definitions.ts";
import { slugOf } from "../model/names.ts";
import type { Definition } from "../read/definition.ts";
import type { Builder } from "./builder.ts";
import { credentialOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { makeProject } from "./project.ts";
import { variablesOf } from "./variables.ts";

/** Each source's inventory plug-in, and the type of credential that it takes. */
const PLUGINS: ReadonlyMap<string, readonly [string, string]> = new Map([
  ["ec2", ["amazon.aws.aws_ec2", "Amazon Web Services"]],
  ["gce", ["google.cloud.gcp_compute", "Google Compute Engine"]],
  ["azure_rm", ["azure.azcollection.azure_rm", "Microsoft Azure Resource Manager"]],
  ["vmware", ["community.vmware.vmware_vm_inventory", "VMware vCenter"]],
  ["satellite6", ["theforeman.foreman.foreman", "Red Hat Satellite 6"]],
  ["openstack", ["openstack.cloud.openstack", "OpenStack"]],
  ["rhv", ["ovirt.ovirt.ovirt", "Red Hat Virtualization"]],
  ["controller", ["awx.awx.controller", "Red Hat Ansible Automation Platform"]],
  ["insights", ["redhatinsights.insights.insights", "Insights"]],
  ["openshift_virtualization", ["kubevirt.core.kubevirt", "OpenShift or Kubernetes API Bearer Token"]],
]);

export function makeInventorySource(builder: Builder, definition: Definition): InventorySource | undefined {
  const { entry, report } = definition;
  const project = definition.reference("source_project");
  const type = definition.text("source") ?? (project ? "scm" : definition.missing("source"));
  if (!type) return undefined;
  const [plugin, credentialType] = PLUGINS.get(type) ?? [];
  if (type !== "scm" && !plugin) {
    const message = `millrace cannot read a source of type "${type}".${suggestFrom(type, ["scm", ...PLUGINS.keys()])} Keep the plug-in's file in a project, and use "scm".`;
    return report.add("awx-unsupported", definition.at("source") ?? definition.source, message);
  }
  if (!plugin && !project) return definition.missing("source_project");
  const [credential] = definition.references("credential", "credentials");
  const owner = slugOf(`${entry.name} source`);
  const source = {
    name: entry.name,
    plugin,
    project: plugin ? undefined : builder.resolve("project", project, entry, makeProject),
    branch: definition.text("scm_branch"),
    path: definition.text("source_path"),
    vars: variablesOf({ report, owner, evaluatedLater: true }, definition.at("source_vars")),
    limit: definition.text("limit"),
    hostFilter: definition.text("host_filter"),
    enabledVar: definition.text("enabled_var"),
    enabledValue: definition.text("enabled_value"),
    timeout: definition.integer("timeout"),
    credential: credential && credentialOf(builder, credential, entry, credentialType),
    environment: environmentOf(builder, definition, "execution_environment"),
  };
  definition.finish("inventory", "verbosity");
  return source;
}
