import type { Fields } from "../../lib/fields.ts";
import type { Group, Inventory } from "../model/definitions.ts";
import { Definition, type Entry } from "../read/definition.ts";
import { mergeMentions } from "../read/gather.ts";
import { evaluate } from "../read/jinja.ts";
import type { Mention } from "../read/lists.ts";
import { child, isMap, itemsOf, type Source } from "../read/source.ts";
import { listOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { makeInventorySource } from "./inventory-source.ts";
import { variablesOf } from "./variables.ts";

export function inventoryKeyOf(builder: Builder, definition: Definition): string | undefined {
  return builder.resolve("inventory", definition.reference("inventory"), definition.entry, makeInventory)?.key;
}

export function makeInventory(builder: Builder, definition: Definition): Inventory | undefined {
  const { entry, report } = definition;
  const kind = definition.text("kind");
  if (kind) {
    const message = `The inventory "${entry.name}" is ${kind}, so only AWX can list its hosts. Use the inventory that it draws on, with a limit.`;
    return report.add("awx-unsupported", definition.at("kind") ?? definition.source, message);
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
