import { isMap, isNode, isPair, isScalar, type Node, type Pair, visit, type YAMLSeq } from "yaml";
import { child, isBlank, keysOf, type Source } from "../read/source.ts";

const LEFT_OUT = /^(?:schedules|notification_templates_\w+)$/;
const OWNER_KEYS = ["workflow", "workflow_job_template"];

/** Renames the copy and drops its schedules and notifications. `workflow` is false if the item is a node. */
export function fieldEdits(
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
export function anchorEdits(text: string, item: Item): readonly Edit[] {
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

export interface Edit {
  readonly from: number;
  readonly to: number;
  readonly text: string;
}

export interface Item {
  readonly list: YAMLSeq;
  /** The list item. In a task, the workflow's or node's `fields` are nested inside it. */
  readonly node: Node;
  readonly fields: unknown;
}

/** Returns the offset of an item's dash, or of the item itself in a flow list. */
export function openingOf({ list, node }: Item): number {
  const token = list.srcToken;
  const dashes =
    token?.type === "block-seq"
      ? token.items.flatMap(({ start }) => start.filter(({ type }) => type === "seq-item-ind"))
      : [];
  return dashes.findLast(({ offset }) => offset < startOf(node))?.offset ?? startOf(node);
}

export function applyEdits(text: string, edits: readonly Edit[]): string {
  let [result, position] = ["", 0];
  for (const edit of edits.toSorted((a, b) => a.from - b.from)) {
    if (edit.from < position) continue;
    result += text.slice(position, edit.from) + edit.text;
    position = edit.to;
  }
  return result + text.slice(position);
}

export function keyOf({ key }: Pair): string {
  return isScalar(key) ? String(key.value) : "";
}

export function startOf(node: unknown): number {
  return (isNode(node) && node.range?.[0]) || 0;
}

export function endOf(text: string, node: unknown): number {
  return text.slice(0, (isNode(node) && node.range?.[1]) || 0).trimEnd().length;
}
