import type { AppState } from "../../operations/app-state.ts";
import { colors, formatAge, printable } from "./terminal.ts";

const MAX_CELL_LENGTH = 100;
const GOOD = ["succeeded", "healthy"];
const BAD = ["failed", "rejected"];

export function colorStatus(status: string): string {
  if (GOOD.includes(status)) return colors.green(status);
  return BAD.includes(status) ? colors.red(status) : colors.yellow(status);
}

/** The last success of an app that may be behind git is not shown in green. */
export function colorAppStatus({ status, stale }: AppState): string {
  return stale && status === "succeeded" ? colors.yellow(status) : colorStatus(status);
}

/** Returns when git last answered, and what has kept it from being asked since. */
export function describeGitCheck({ service, gitCheckedAt, stale }: AppState): string {
  if (service === undefined || service === "unknown") return service ?? "-";
  const when = gitCheckedAt ? `${formatAge(gitCheckedAt)} ago` : "never";
  return stale ? colors.red(`${when} (${service === "absent" ? "no service" : "git is down"})`) : when;
}

export function describeSource({ source }: AppState): string {
  if (!source) return "files";
  return printable(
    [source.repo, source.ref && `at ${source.ref}`, source.path && `in ${source.path}`].filter(Boolean).join(" "),
  );
}

/** Returns the first line, shortened to fit a table's cell. */
export function firstLine(text: string | undefined): string {
  const [line = ""] = printable(text ?? "").split("\n");
  return line.length > MAX_CELL_LENGTH ? `${line.slice(0, MAX_CELL_LENGTH - 3)}...` : line;
}
