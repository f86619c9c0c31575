import {
  type Document,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  parseAllDocuments,
  visit,
  type YAMLSeq,
} from "yaml";
import { CodedError } from "../lib/errors.ts";
import { didYouMean } from "../lib/suggest.ts";
import type { OtherFile } from "../model/manifest.ts";
import { Builder } from "./build/builder.ts";
import { readCatalogue } from "./read/catalogue.ts";
import type { Entry } from "./read/definition.ts";
import { Report } from "./read/report.ts";
import { child, isBlank, keysOf, type Source } from "./read/source.ts";

// The copy is made from the original's own text, so that comments, quoting and the rest of the file stay as they are.

/** Duplicates a workflow without its schedules and notifications, and returns the changed files. */
export function copyWorkflow(files: readonly OtherFile[], name: string, newName: string): readonly OtherFile[] {
  const { builder, workflow } = findWorkflow(files, name);
  if (builder.all("workflow_job_template").some((other) => other.name === newName)) {
    throw new CodedError("workflow-exists", `There is already a workflow named "${newName}".`);
  }
  const nodes = builder.within(workflow, "workflow_job_template_node").flatMap(({ mentions }) => mentions);
  const changed = files.flatMap(({ file, text }) => {
    const mentions = [...workflow.mentions, ...nodes].filter((mention) => mention.file === file);
    return mentions.length > 0 ? { file, text: withCopies(text, mentions, workflow, newName) } : [];
  });
  const after = files.map((old) => changed.find(({ file }) => file === old.file) ?? old);
  // This throws unless both workflows can be read back from the edited files.
  for (const wanted of [name, newName]) findWorkflow(after, wanted);
  return changed;
}

function findWorkflow(files: readonly OtherFile[], name: string): { builder: Builder; workflow: Entry } {
  const report = new Report();
  const builder = new Builder(readCatalogue(report, files, {}), report);
  const all = builder.all("workflow_job_template");
  const [workflow, ...others] = all.filter((entry) => entry.name === name);
  const names = all.map((entry) => entry.name);
  if (!workflow) {
    throw new CodedError("unknown-workflow", `No file defines the workflow "${name}".${didYouMean(name, names)}`);
  }
  if (others.length > 0)
    throw new CodedError(
      "ambiguous-workflow",
      `Several organizations have a workflow "${name}". Name just the file that holds yours.`,
    );
  return { builder, workflow };
}

function withCopies(text: string, mentions: readonly Source[], workflow: Entry, newName: string): string {
  const documents = parseAllDocuments(text, { schema: "failsafe", keepSourceTokens: true, uniqueKeys: false });
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  const items = mentions.map((mention) => ({ mention, ...itemOf(text, documents, mention) }));
  const inserts = items
    .sort((a, b) => startOf(a.node) - startOf(b.node))
    .map(({ mention, ...item }) => {
      const isWorkflow = workflow.mentions.includes(mention);
      const edits = [
        ...anchorEdits(text, item),
        ...fieldEdits(text, item, isWorkflow && mention, JSON.stringify(newName)),
      ];
      const from = openingOf(item);
      const copy = applyEdits(text.slice(0, endOf(text, item.node)), edits).slice(from);
      const indent = /[ \t]*$/.exec(text.slice(text.lastIndexOf("\n", from) + 1, from))?.[0] ?? "";
      const end = endOf(text, items.findLast(({ list }) => list === item.list)?.node ?? item.node);
      const at = item.list.flow ? end : end + text.slice(end).search(/\r?\n|$/);
      return { from: at, to: at, text: `${item.list.flow ? "," : ""}${newline}${indent}${copy}` };
    });
  return applyEdits(text, inserts);
}

function itemOf(text: string, documents: readonly Document.Parsed[], mention: Source): Item {
  const { path } = mention;
  const { line } = mention.locate(path);
  const last = path.findLastIndex((step) => typeof step === "number");
  const document = documents.findLast(({ range }) => text.slice(0, range[0]).split("\n").length <= line);
  const list = last === 0 ? document?.contents : document?.getIn(path.slice(0, last), true);
  const index = Number(path[last]);
  const node = isSeq(list) ? list.items[index] : undefined;
  const isLoop = isMap(node) && node.items.some((pair) => /^(?:loop|with_\w+)$/.test(keyOf(pair)));
  if (isSeq(list) && isMap(node) && !isLoop) return { list, node, fields: document?.getIn(path, true) };
  throw new CodedError(
    "cannot-copy",
    `${mention.file}:${line}: This comes from a loop, a variable or an alias, so it has to be copied by hand.`,
  );
}

const LEFT_OUT = /^(?:schedules|notification_templates_\w+)$/;
const OWNER_KEYS = ["workflow", "workflow_job_template"];

/** Renames the copy and drops its schedules and notifications. `workflow` is false if the item is a node. */
function fieldEdits(
  text: string,
  { node, fields }: Item,
  workflow: Source | false,
  quotedName: string,
): readonly Edit[] {
  const edits: Edit[] = [];
  visit(node, {
    Pair(_, pair, ancestors) {
      const depth = ancestors.indexOf(fields as Node);
      const keys =
        depth < 0 ? [] : [...ancestors.slice(depth).filter(isPair), pair].map(keyOf).filter((key) => key !== "related");
      if (["extra_vars", "extra_data"].includes(keyOf(pair))) return visit.SKIP;
      if (workflow && LEFT_OUT.test(keys.join("."))) edits.push(removal(text, pair));
      else if (isScalar(pair.value) && namesWorkflow(keys, workflow !== false)) {
        edits.push({ from: startOf(pair.value), to: endOf(text, pair.value), text: quotedName });
      }
      return undefined;
    },
  });
  return workflow && isMap(fields) ? [...edits, ...mergedEdits(text, fields.items, workflow)] : edits;
}

function namesWorkflow(keys: readonly string[], isWorkflow: boolean): boolean {
  if (isWorkflow && ["name", "new_name", "natural_key.name"].includes(keys.join("."))) return true;
  return OWNER_KEYS.includes(keys.at(keys.at(-1) === "name" ? -2 : -1) ?? "");
}

/** Empties the schedules and notifications that come in through `<<`. */
function mergedEdits(text: string, pairs: readonly Pair[], workflow: Source): readonly Edit[] {
  const merged = keysOf(workflow).filter(
    (key) => LEFT_OUT.test(key) && !isBlank(child(workflow, key).value) && !pairs.some((pair) => keyOf(pair) === key),
  );
  const at = startOf(pairs[0]?.key);
  const indent = " ".repeat(at - text.lastIndexOf("\n", at) - 1);
  return merged.map((key) => ({ from: at, to: at, text: `${key}: []\n${indent}` }));
}

function removal(text: string, { key, value }: Pair): Edit {
  const [start, to] = [startOf(key), Math.max(endOf(text, value), text.indexOf(":", endOf(text, key)) + 1)];
  const lineBreak = /\r?\n[ \t]*$/.exec(text.slice(Math.max(0, start - 200), start))?.[0];
  const isOwnLines = lineBreak && !/^\s*[,}]/.test(text.slice(to, to + 200));
  return isOwnLines ? { from: start - lineBreak.length, to, text: "" } : { from: endOf(text, key), to, text: ": []" };
}

/** Renames the copy's anchors, because Ansible refuses an anchor that is set twice. */
function anchorEdits(text: string, item: Item): readonly Edit[] {
  const from = openingOf(item);
  const anchors = new Set<string>();
  const edits: Edit[] = [];
  const rename = (name: string, at: number): void => {
    let suffix = "-copy";
    while (text.includes(`&${name}${suffix}`)) suffix += "-copy";
    if (at >= from) edits.push({ from: at + 1 + name.length, to: at + 1 + name.length, text: suffix });
  };
  visit(item.node, {
    Alias: (_, alias) => void (anchors.has(alias.source) && rename(alias.source, startOf(alias))),
    Value(_, node) {
      if (node.anchor) rename(node.anchor, text.lastIndexOf(`&${node.anchor}`, startOf(node)));
      if (node.anchor) anchors.add(node.anchor);
    },
  });
  return edits;
}

interface Edit {
  readonly from: number;
  readonly to: number;
  readonly text: string;
}

interface Item {
  readonly list: YAMLSeq;
  /** The list item. In a task, the workflow's or node's `fields` are nested inside it. */
  readonly node: Node;
  readonly fields: unknown;
}

/** Returns the offset of an item's dash, or of the item itself in a flow list. */
function openingOf({ list, node }: Item): number {
  const token = list.srcToken;
  const dashes =
    token?.type === "block-seq"
      ? token.items.flatMap(({ start }) => start.filter(({ type }) => type === "seq-item-ind"))
      : [];
  return dashes.findLast(({ offset }) => offset < startOf(node))?.offset ?? startOf(node);
}

function applyEdits(text: string, edits: readonly Edit[]): string {
  let [result, position] = ["", 0];
  for (const edit of edits.toSorted((a, b) => a.from - b.from)) {
    if (edit.from < position) continue;
    result += text.slice(position, edit.from) + edit.text;
    position = edit.to;
  }
  return result + text.slice(position);
}

function keyOf({ key }: Pair): string {
  return isScalar(key) ? String(key.value) : "";
}

function startOf(node: unknown): number {
  return (isNode(node) && node.range?.[0]) || 0;
}

function endOf(text: string, node: unknown): number {
  return text.slice(0, (isNode(node) && node.range?.[1]) || 0).trimEnd().length;
}
