import { type Fields, fieldsAt, listAt, textAt, without } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { CONTEXT_PARAMETER, KEPT_PARAMETER, LAUNCH_PARAMETER } from "../model/descriptor.ts";
import { ENCRYPTED, pack, unpack } from "../model/encoding.ts";

// A node's path is its task and those of the workflows around it, joined by underscores.

interface JobReport {
  readonly artifacts: Fields;
  readonly revisions: Fields;
  readonly error?: string;
  /** Whether the job failed with its own error, rather than being stopped from outside. */
  readonly failedItself: boolean;
}

export function argumentOf(spec: unknown, name: string): string | undefined {
  const argument = listAt(spec, "arguments", "parameters").find((parameter) => textAt(parameter, "name") === name);
  return textAt(argument, "value");
}

export function keptPaths(run: KubeObject): ReadonlySet<string> {
  return new Set(argumentOf(run.spec, KEPT_PARAMETER)?.split(","));
}

/** Returns the packed job reports by path, including those kept from an earlier run. */
export function reportsOf(run: KubeObject): ReadonlyMap<string, string> {
  const kept = Object.entries(fieldsAt(unpack(argumentOf(run.spec, CONTEXT_PARAMETER)), "reports"));
  const own = listAt(run, "status", "outputs", "parameters").map((output) => [
    textAt(output, "name"),
    textAt(output, "value"),
  ]);
  return new Map([...kept, ...own].map(([path, text]) => [String(path), String(text ?? "{}")]));
}

/** Unpacks a job's report, and masks its secrets so that it can be shown. */
export function readReport(text: string | undefined): JobReport {
  const report = unpack(text);
  const { _ansible_no_log: isHidden, ...artifacts } = fieldsAt(report, "artifacts");
  const shown =
    isHidden === undefined ? artifacts : Object.fromEntries(Object.keys(artifacts).map((name) => [name, ENCRYPTED]));
  return {
    artifacts: JSON.parse(JSON.stringify(shown).replace(/\$encrypted:[^$"]*\$/g, () => ENCRYPTED)),
    revisions: fieldsAt(report, "revisions"),
    error: textAt(report, "error"),
    failedItself: "error" in report && report.stopped !== true,
  };
}

/** Returns a run's variables and prompts. Each password in them is already `$encrypted$`. */
export function launchValues(run: KubeObject): Record<string, string> {
  const launch = unpack(argumentOf(run.spec, LAUNCH_PARAMETER));
  return shownValues({
    ...without(launch, ["extra_vars", "passwords", "schedule"]),
    ...fieldsAt(launch, "extra_vars"),
  });
}

export function shownValues(values: Fields): Record<string, string> {
  const json = (value: unknown): string => JSON.stringify(value).replace(/\{"\$float":([^}]+)\}/g, "$1.0");
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, typeof value === "string" ? value : json(value)]),
  );
}

/** Returns the parameters that make a new run skip the nodes at `paths`, and reuse all reports from within them. */
export function contextParameters(
  user: string,
  paths: readonly string[],
  reports: ReadonlyMap<string, string>,
): ReadonlyMap<string, string> {
  const isKept = ([path]: [string, string]): boolean =>
    paths.some((kept) => path === kept || path.startsWith(`${kept}_`));
  const kept = paths.length > 0 ? Object.fromEntries([...reports].filter(isKept)) : undefined;
  return new Map([
    [KEPT_PARAMETER, paths.join(",")],
    [CONTEXT_PARAMETER, pack({ user, reports: kept })],
  ]);
}
