import type { OtherFile } from "../model/manifest.ts";

const LIST = /\b(?:controller|tower|aap)_(?:workflows|templates|schedules|projects|inventories)\w*["']?\s*:/;
const TEMPLATE = /(?:\b|_)(?:job_template(?:s|_node)?|workflow_template)["']?\s*:/;
const MODULE = /\b(?:awx\.awx|ansible\.controller|ansible\.tower)\.\w+["']?\s*:/;

/** This may give false positives. It only saves other apps from loading the compiler. */
export function mayHoldAwx(others: readonly OtherFile[]): boolean {
  return others.some(({ text }) => LIST.test(text) || TEMPLATE.test(text) || MODULE.test(text));
}
