import { isError } from "../../model/problem.ts";
import type { Inventory } from "../model/definitions.ts";
import type { Catalogue } from "../read/catalogue.ts";
import { describeEntry, type Entry } from "../read/definition.ts";
import { mayShareOrganization } from "../read/gather.ts";
import { Report } from "../read/report.ts";
import { Builder } from "./builder.ts";
import { makeInventory } from "./inventory.ts";
import { makeProject } from "./project.ts";

/**
 * Checks the definitions that no template uses, whose errors break nothing and so are only warnings. Returns every
 * valid inventory, because a launch may choose one that no definition names.
 */
export function readUnused(catalogue: Catalogue, used: Builder): ReadonlyMap<string, Inventory> {
  reportOrphans(used);
  const trial = new Builder(catalogue, new Report());
  const isAwx = used.all("workflow_job_template", "job_template").length > 0;
  for (const entry of isAwx ? used.all("project", "inventory").filter((one) => !used.hasBuilt(one)) : []) {
    const known = trial.report.problems.length;
    if (entry.kind === "project" ? trial.build(entry, makeProject) : trial.build(entry, makeInventory)) continue;
    const cause = trial.report.problems.slice(known).find(isError)?.message ?? "It uses something that has an error.";
    used.report.add(
      "awx-ignored",
      entry.mentions[0],
      `No template uses the ${describeEntry(entry)}, and none could. ${cause}`,
    );
  }
  const valid = used
    .all("inventory")
    .flatMap((entry) => (used.hasBuilt(entry) ? used : trial).build(entry, makeInventory) ?? []);
  return new Map((isAwx ? valid : []).map((inventory) => [inventory.key, inventory]));
}

function reportOrphans(builder: Builder): void {
  const isAmong = (parents: readonly Entry[], entry: Entry): boolean =>
    parents.some((parent) => parent.name === entry.parent && mayShareOrganization(parent, entry));
  const [workflows, inventories] = [builder.all("workflow_job_template"), builder.all("inventory")];
  for (const node of builder.all("workflow_job_template_node").filter((entry) => !isAmong(workflows, entry))) {
    builder.report.add(
      "awx-unknown-reference",
      node.mentions[0],
      `No file defines the workflow "${node.parent ?? ""}" of this node.`,
    );
  }
  for (const member of builder.all("host", "group", "inventory_source")) {
    if (isAmong(inventories, member) || builder.hasBuilt(member)) continue;
    const message = `The ${describeEntry(member)} is not carried over: no file defines its inventory "${member.parent ?? ""}".`;
    builder.report.add("awx-ignored", member.mentions[0], message);
  }
}
