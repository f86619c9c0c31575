import { stripVTControlCharacters } from "node:util";
import { Option } from "commander";
import picocolors from "picocolors";
import { durationParts, shortRevision } from "../../lib/format.ts";
import { stringifyJson } from "../../lib/json.ts";

const { FORCE_COLOR, NO_COLOR, TERM } = process.env;
const isForced = FORCE_COLOR !== undefined && FORCE_COLOR !== "0";

/** Colours are used only on a terminal. By default, the library also colours a pipe whenever `CI` is set. */
export const colors = picocolors.createColors(
  !NO_COLOR && (isForced || (process.stdout.isTTY === true && TERM !== "dumb")),
);

/** Returns the `-o` option, whose default is the first format. */
export function outputOption(formats: readonly string[] = ["text", "json"]): Option {
  return new Option("-o, --output <format>", "output format").choices(formats).default(formats[0]);
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printProgress(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printWarning(text: string): void {
  printProgress(`${colors.yellow("Warning:")} ${printable(text)}`);
}

/** Prints a debug line as `name=value` pairs, with the lines of an error's causes below it. */
export function printDebug(message: string, { causes, ...fields }: Record<string, unknown>): void {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${stringifyJson(value).replace(/^"([^\s\\]+)"$/, "$1")}`);
  const lines = [["debug:", message, ...pairs].join(" "), ...[causes ?? []].flat()];
  printProgress(printable(lines.join("\n").replaceAll("\n", "\n  ")));
}

export function printJson(value: unknown): void {
  print(stringifyJson(value, 2));
}

/** Replaces control characters, except tabs and line feeds, so that users' text cannot control the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\t\n]/gu, "\uFFFD");
}

export function formatTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const widthOf = (cell = ""): number => stripVTControlCharacters(cell).length;
  const all = [header.map((cell) => colors.bold(cell)), ...rows];
  const widths = header.map((_, column) => all.reduce((widest, row) => Math.max(widest, widthOf(row[column])), 0));
  const pad = (cell: string, column: number): string => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell));
  return all.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

/** Returns the lines indented below a title, or "" if there are none. */
export function formatList(title: string, lines: readonly string[]): string {
  return lines.length > 0 ? [colors.bold(title), ...lines.map((line) => printable(`  ${line}`))].join("\n") : "";
}

/** Returns the rows of a tree's children. `branch` goes before a child's name, and `trunk` before the rows below. */
export function treeRows<Child>(
  children: readonly Child[],
  trunk: string,
  rowsOf: (child: Child, branch: string, trunk: string) => string[][],
): string[][] {
  return children.flatMap((child, index) =>
    index < children.length - 1
      ? rowsOf(child, `${trunk}├─ `, `${trunk}│  `)
      : rowsOf(child, `${trunk}└─ `, `${trunk}   `),
  );
}

/** Returns text such as `45s`, `3m20s` or `3d4h`. */
export function formatDuration(ms: number): string {
  return durationParts(Math.round(ms / 1000)).join("");
}

export function formatAge(time: string | undefined): string {
  return time ? formatDuration(Date.now() - Date.parse(time)) : "-";
}

export function formatRevision(revision: string | undefined): string {
  return revision ? printable(shortRevision(revision)) : "-";
}
