import { type FieldPath, type Fields, textAt } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import { groupOf, type KubeObject, kindName, type ObjectRef } from "../model/object.ts";
import { isTemplateKind } from "./kinds.ts";
import { type Mention, type Nested, type Reader, type Section, UNKNOWN } from "./mentions.ts";
import { KINDS, OTHER_KINDS, type Rows, SECTIONS } from "./reference-table.ts";
import { hasTag } from "./tags.ts";

export type WithPath<Item> = Item & { readonly path: FieldPath };

interface TemplateReference {
  /** A WorkflowTemplate is looked for in the caller's namespace, which is empty for a cluster template. */
  readonly target: ObjectRef;
  /** This is absent for a `workflowTemplateRef`. */
  readonly template?: string;
  readonly path: FieldPath;
}

/** A section's rows form a tree of fields, so that a walk only enters what can hold a name. */
interface Branch {
  readonly entries: (Section | Reader)[];
  readonly fields: Map<string, Branch>;
}

const treeOf = memoize((rows: Rows): Branch => {
  const root: Branch = { entries: [], fields: new Map() };
  const add = (branch: Branch, [step, ...rest]: readonly string[], entries: Branch["entries"]): void => {
    if (!step) branch.entries.push(...entries);
    for (const field of step ? step.split("|") : []) {
      const next = branch.fields.get(field) ?? { entries: [], fields: new Map() };
      branch.fields.set(field, next);
      add(next, rest, entries);
    }
  };
  for (const [path, entries] of Object.entries(rows)) add(root, path.split("."), [entries].flat());
  return root;
});

function rowsOf(section: Section, value: unknown): Rows {
  if (section !== "object") return SECTIONS[section];
  const kind = kindName({ group: groupOf(textAt(value, "apiVersion") ?? ""), kind: textAt(value, "kind") ?? "" });
  return (Object.hasOwn(KINDS, kind) && KINDS[kind]) || OTHER_KINDS;
}

/** Returns what the table finds in one part of an object. Nested parts are listed, and not entered. */
export function mentionsIn({ section, source, path: start }: WithPath<Nested>): readonly WithPath<Mention>[] {
  const found: WithPath<Mention>[] = [];
  const path = [...start];
  const unread = section === "podSpec" ? section : "object";
  const note = (mention: Mention): void => {
    found.push(Object.assign(mention, { path: path.concat(("within" in mention && mention.within) || []) }));
  };
  const visit = (value: unknown, { entries, fields }: Branch): void => {
    for (const entry of entries) {
      if (typeof entry === "string") visit(value, treeOf(rowsOf(entry, value)));
      else entry(value).forEach(note);
    }
    if (fields.size === 0) return;
    if (typeof value === "object" && value !== null) visitFields(value as Fields, fields);
    // A variable stands where names could be, so this part cannot be read before the run.
    else if (value === UNKNOWN && !fields.has("**")) note({ section: unread, source: UNKNOWN });
  };
  const visitFields = (value: Fields, fields: Branch["fields"]): void => {
    const deep = fields.get("**");
    if (deep) visit(value, deep);
    const others = deep ? { entries: [], fields } : fields.get("*");
    for (const key of Object.keys(value)) {
      const next = fields.get(key) ?? others;
      if (!next) continue;
      path.push(Array.isArray(value) ? Number(key) : key);
      visit(value[key], next);
      path.pop();
    }
  };
  visit(source, treeOf(rowsOf(section, source)));
  return found;
}

/** A document is a manifest or a patch, rather than a spec, template or step of the object itself. */
export function isDocument({ section, source }: Nested): boolean {
  return section === "object" || section === "podSpec" || typeof source === "string";
}

/** Returns the mentions in a part and its nested parts, but does not enter documents. */
export function allMentionsIn(part: WithPath<Nested>, found: WithPath<Mention>[] = []): readonly WithPath<Mention>[] {
  for (const mention of mentionsIn(part)) {
    found.push(mention);
    if ("section" in mention && !isDocument(mention)) allMentionsIn(mention, found);
  }
  return found;
}

/** Returns the templates that a spec names literally, and not through variables or embedded manifests. */
export function templateReferences(object: KubeObject): readonly TemplateReference[] {
  return allMentionsIn({ section: "object", source: object, path: [] }).flatMap((mention) => {
    if ("section" in mention || !isTemplateKind(mention) || hasTag(mention.name)) return [];
    const { group, kind, name, namespace = object.metadata.namespace ?? "", template, path } = mention;
    return path[0] === "spec" ? { target: { group, kind, namespace, name }, template, path } : [];
  });
}
