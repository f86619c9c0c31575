import type { Fields } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import { memoize } from "../../lib/memoize.ts";
import type { OtherFile } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { ANSIBLE } from "../../yaml/ansible.ts";
import { readYaml, type YamlDocument } from "../../yaml/read.ts";
import { describeEntry, type Entry, KINDS, type Kind, makesObjects } from "./definition.ts";
import { evaluate, scalarText } from "./jinja.ts";
import { type Mention, readLists, readTasks } from "./mentions.ts";
import type { Report } from "./report.ts";
import { appScopes, child, has, type Source } from "./source.ts";
import { jinjaMessage, looseNameOf, textOf } from "./values.ts";

/** Every AWX object in an app's files. */
export interface Catalogue {
  readonly entries: ReadonlyMap<Kind, readonly Entry[]>;
  /** The YAML problems in the documents that hold definitions. */
  readonly problems: readonly Problem[];
}

export function readCatalogue(report: Report, others: readonly OtherFile[], variables: Fields): Catalogue {
  const files = others.toSorted((a, b) => (a.file < b.file ? -1 : 1)).map(readFile);
  const documents = files.flatMap((file) => file.documents);
  const scopes = appScopes(documents, variables);
  const mentions: (readonly Mention[])[] = [];
  const problems = files.flatMap((file) => file.problems);
  for (const document of documents) {
    const found = Array.isArray(document.value)
      ? readTasks({ report, scopes, nearby: [] }, document)
      : readLists(report, { ...document, scope: scopes([document]) });
    mentions.push(found);
    // Ansible uses the last value of a repeated key, and only warns.
    const asAnsible = (problem: Problem): Problem =>
      problem.rule === "duplicate-key" ? { ...problem, rule: "awx-assumed", severity: "warning" } : problem;
    if (found.length > 0) problems.push(...document.problems.map(asAnsible));
  }
  return { entries: mergeMentions(report, mentions.flat()), problems };
}

type Document = Source & YamlDocument;

/** The cache works because an unchanged file is the same instance in the next sync. */
const readFile = memoize(
  ({ file, text }: OtherFile): { documents: readonly Document[]; problems: readonly Problem[] } => {
    const { documents, problems } = readYaml(text, file, ANSIBLE);
    return { documents: documents.map((document) => ({ ...document, file, path: [], depth: 0 })), problems };
  },
);

const PARENT_FIELDS: Partial<Record<Kind, readonly string[]>> = {
  host: ["inventory"],
  group: ["inventory"],
  inventory_source: ["inventory"],
  schedule: ["unified_job_template"],
  workflow_job_template_node: ["workflow_job_template", "workflow"],
  // A credential's name is unique within its type.
  credential: ["credential_type"],
};

/** Merges the mentions of each object, in order. `owner` is given for mentions that are nested in their parent. */
export function mergeMentions(
  report: Report,
  mentions: readonly Mention[],
  owner?: Entry,
): Map<Kind, readonly Entry[]> {
  const byName = new Map<string, Entry[]>();
  const sameName = ({ kind, name, parent }: Entry): Entry[] => {
    const key = JSON.stringify([kind, name, parent]);
    return byName.get(key) ?? byName.set(key, []).get(key) ?? [];
  };
  const order = new Map<Source, number>();
  for (const mention of mentions) {
    const entry = identify(report, mention, owner);
    if (!entry) continue;
    order.set(entry.mentions[0], order.size);
    const known = sameName(entry);
    const index = known.findIndex((other) => mayShareOrganization(other, entry));
    const merged = merge(report, index < 0 ? undefined : known.splice(index, 1)[0], entry);
    if (merged) sameName(merged).push(merged);
  }
  const position = (entry: Entry): number => order.get(entry.mentions[0]) ?? 0;
  const present = [...byName.values()].flat().filter((entry) => !isAbsent(entry.mentions[0]));
  present.sort((a, b) => position(a) - position(b));
  return groupBy(present, ({ kind }) => [kind]);
}

/** Merges the nodes or the schedules of one template. */
export function nestedEntries(report: Report, owner: Entry, kind: Kind, sources: readonly Source[]): readonly Entry[] {
  const mentions = sources.map((source) => ({ kind, source }));
  return mergeMentions(report, mentions, owner).get(kind) ?? [];
}

export function mayShareOrganization(a: Pick<Entry, "organization">, b: Pick<Entry, "organization">): boolean {
  return !a.organization || !b.organization || a.organization === b.organization;
}

function identify(report: Report, { kind, source: written }: Mention, owner?: Entry): Entry | undefined {
  const source = evaluate(written);
  const field = kind === "workflow_job_template_node" ? "identifier" : "name";
  const label = evaluate(child(source, field));
  const parentField = owner ? undefined : PARENT_FIELDS[kind]?.find((key) => has(source, key));
  const parent = parentField ? evaluate(child(source, parentField)) : undefined;
  const refuse = (rule: "awx-jinja" | "awx-invalid", at: Source, message: string): undefined =>
    report.add(makesObjects(kind) ? rule : "awx-ignored", at, message);
  const unknown = [source, label, parent].find((part) => part?.error);
  if (unknown?.error) return refuse("awx-jinja", unknown, jinjaMessage(unknown, unknown.error));
  const name = scalarText(label.value);
  if (!name) return refuse("awx-invalid", source, `Each ${KINDS[kind].noun} must be a map with "${field}".`);
  if (owner) return { kind, name, organization: owner.organization, parent: owner.name, mentions: [source] };
  const maps = [source, child(source, "natural_key"), ...(parent ? [parent] : [])];
  const organization = maps.map((map) => looseNameOf(child(map, "organization"))).find(Boolean);
  return { kind, name, organization, parent: looseNameOf(parent), mentions: [source] };
}

function isAbsent(mention: Source): boolean {
  return evaluate(child(mention, "state")).value === "absent";
}

function merge(report: Report, earlier: Entry | undefined, entry: Entry): Entry | undefined {
  const [mention] = entry.mentions;
  const state = child(mention, "state");
  const { error } = evaluate(state);
  if (error) report.add("awx-assumed", state, `"state" is taken as "present": ${error}.`);
  if (has(mention, "copy_from")) {
    const message = `"copy_from" is not read. Write the ${KINDS[entry.kind].noun} out; "millrace awx copy" does so for a workflow.`;
    return report.add("awx-unsupported", child(mention, "copy_from"), message, "key");
  }
  const name = textOf(report, child(mention, "new_name")) || entry.name;
  if (!earlier) return { ...entry, name };
  const [first] = earlier.mentions;
  if (!isAbsent(first) && !isAbsent(mention)) {
    const organization = entry.organization ?? earlier.organization;
    return { ...entry, name, organization, mentions: [...earlier.mentions, mention] };
  }
  if (first.file === mention.file || isAbsent(first) === isAbsent(mention)) return entry;
  const [removal, kept] = isAbsent(first) ? [first, entry] : [mention, earlier];
  report.add("awx-assumed", removal, `The ${describeEntry(entry)} is kept, since ${kept.mentions[0].file} defines it.`);
  return kept;
}
