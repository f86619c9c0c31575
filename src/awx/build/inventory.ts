import type { Fields } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import type { Group, Inventory, InventorySource } from "../model/definitions.ts";
import { slugOf } from "../model/names.ts";
import { mergeMentions } from "../read/catalogue.ts";
import { Definition, type Entry } from "../read/definition.ts";
import { evaluate } from "../read/jinja.ts";
import type { Mention } from "../read/mentions.ts";
import { child, isMap, itemsOf, type Source } from "../read/source.ts";
import { listOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { credentialOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { makeProject } from "./project.ts";
import { variablesOf } from "./variables.ts";

export function inventoryKeyOf(builder: Builder, definition: Definition): string | undefined {
  return builder.resolve("inventory", definition.reference("inventory"), definition.entry, makeInventory)?.key;
}

export function makeInventory(builder: Builder, definition: Definition): Inventory | undefined {
  const { entry, report } = definition;
  const kind = definition.text("kind");
  if (kind) {
    const message = `The inventory "${entry.name}" is ${kind}, so only AWX can list its hosts. Use the inventory that it draws on, with a limit.`;
    return definition.problem("awx-unsupported", message, "kind");
  }
  const key = builder.keyOf(entry);
  const varsOf = (owner: Definition, prefix?: string): Fields =>
    variablesOf({ report, owner: `${key}-inventory`, prefix, evaluatedLater: true }, owner.at("variables"));
  const members = mergeMentions(report, membersOf(builder, definition), entry);
  const open = (member: "host" | "group"): Definition[] =>
    (members.get(member) ?? []).map((found) => new Definition(found, report));
  const [hosts, groups] = [open("host"), open("group")];
  const inventory = {
    key,
    name: entry.name,
    vars: varsOf(definition),
    hosts: hosts.map((host) => [host.entry.name, varsOf(host, host.entry.name)] as const),
    disabled: hosts.filter((host) => host.flag("enabled") === false).map((host) => host.entry.name),
    groups: Object.fromEntries(
      groups.map((group) => [group.entry.name, groupOf(group, varsOf(group, group.entry.name))]),
    ),
    sources: builder.within(entry, "inventory_source").flatMap((one) => builder.build(one, makeInventorySource) ?? []),
  };
  for (const read of [definition, ...hosts, ...groups]) read.finish("inventory");
  return inventory;
}

function groupOf(group: Definition, vars: Fields): Group {
  const names = (...fields: string[]): string[] => group.references(...fields).map(({ name }) => name);
  return { hosts: names("hosts"), children: names("children", "groups"), vars };
}

/** An export keeps hosts and groups inside their inventory, and a group's members inside the group. */
function membersOf(builder: Builder, inventory: Definition): readonly Mention[] {
  const inside = (field: string): readonly Source[] => listOf(builder.report, inventory.at(field));
  const outside = (kind: Entry["kind"]): readonly Mention[] =>
    builder.within(inventory.entry, kind).flatMap(({ mentions }) => mentions.map((source) => ({ kind, source })));
  return [
    ...inside("hosts").map((source) => ({ kind: "host", source }) as const),
    ...inside("groups").flatMap(groupAndMembers),
    ...outside("host"),
    ...outside("group"),
  ];
}

function groupAndMembers(group: Source): readonly Mention[] {
  const related = (field: string): readonly Source[] =>
    itemsOf(child(child(group, "related"), field)).filter((item) => isMap(evaluate(item).value));
  return [
    { kind: "group", source: group },
    ...related("hosts").map((source) => ({ kind: "host", source }) as const),
    ...related("children").flatMap(groupAndMembers),
  ];
}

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
    return definition.problem("awx-unsupported", message, "source");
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
