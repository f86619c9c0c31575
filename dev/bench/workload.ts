import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { dump } from "js-yaml";
import type { KubeObject } from "../../src/model/object.ts";

/** One object in a file of its own. */
export interface Item {
  readonly path: string;
  readonly object: KubeObject;
}

export interface Workload {
  readonly title: string;
  readonly items: readonly Item[];
  /** How many of its objects can be edited. They are all of one kind. */
  readonly editable: number;
  /** One of those, as it is at a revision. `items` are at revision 0. */
  edit(index: number, revision: number): Item;
}

export const stamp = (revision: number): string => `revision ${revision}.`;

export const isAt = (object: unknown, revision: number): boolean => JSON.stringify(object).includes(stamp(revision));

export const textOf = ({ object }: Item): string => dump(object, { noRefs: true, lineWidth: -1 });

export async function writeItems(folder: string, items: readonly Item[]): Promise<void> {
  for (const item of items) {
    await mkdir(dirname(join(folder, item.path)), { recursive: true });
    await writeFile(join(folder, item.path), textOf(item));
  }
}
