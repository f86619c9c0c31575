import type { ObjectRef } from "../model/object.ts";
import type { AppId } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import { definitionsOf, originsOf, type Run } from "./run.ts";

// A run belongs to the app that marked it, or else to the app that has the first of its definitions. Apps that no
// service runs come after all others. The service, the API and the commands share these parts of that rule.

/** A `once` or `verify` run does not name its app's namespace, which is usually its own. */
export function markerOf({ mark, namespace }: Run): AppId | undefined {
  return mark && { namespace: mark.namespace ?? namespace, name: mark.app };
}

/** Takes undefined for a record that may not be read, which is another team's. */
export function isServed(record: AppRecord | undefined): boolean {
  return record === undefined || record.source !== undefined;
}

/** Returns what a run counts under. `index` is of the first of its definitions that its app has, or -1. */
export function countedAs(run: Run, index: number): ObjectRef | undefined {
  const origins = originsOf(run);
  return definitionsOf(run)[index >= origins.length && !run.purpose ? index : origins.length - 1];
}
