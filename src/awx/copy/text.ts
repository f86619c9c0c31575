import { isNode, isScalar, type Node, type Pair, type YAMLSeq } from "yaml";

export interface Edit {
  readonly from: number;
  readonly to: number;
  readonly text: string;
}

export interface Item {
  readonly list: YAMLSeq;
  /** The list's item, and within it the workflow's or node's fields. They differ for a task. */
  readonly node: Node;
  readonly fields: unknown;
}

/** The offset of an item's dash, or of the item itself in a list with brackets. */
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
