import pc from "picocolors";
import { counted } from "../../lib/format.ts";
import { isError, type Problem } from "../../model/problem.ts";
import { printable } from "./terminal.ts";

const EXCERPT_WIDTH = 120;

/** Formats each problem with its source line, ending in a newline. Returns "" if there are none. */
export function formatProblems(problems: readonly Problem[], colour = false): string {
  const paint = pc.createColors(colour);
  return problems
    .map((problem) => {
      const { file, line, column, severity, rule, message } = problem;
      const tint = isError(problem) ? paint.red : paint.yellow;
      const head = `${paint.bold(`${oneLine(file)}:${line}:${column}`)} ${tint(severity)} ${rule}`;
      const body = [...message.split("\n").map(oneLine), ...excerptLines(problem).map(paint.dim)];
      return `${[head, ...body].join("\n  ")}\n`;
    })
    .join("\n");
}

/** Returns text such as `2 errors, 1 warning`. */
export function countProblems(problems: readonly Problem[]): string {
  const errors = problems.filter(isError).length;
  return `${counted(errors, "error")}, ${counted(problems.length - errors, "warning")}`;
}

function excerptLines({ excerpt, line, column }: Problem): string[] {
  if (!excerpt?.trim()) return [];
  const start = column > EXCERPT_WIDTH - 20 ? column - EXCERPT_WIDTH / 2 : 0;
  const lead = start > 0 ? "…" : "";
  const shown = `${lead}${excerpt.slice(start, start + EXCERPT_WIDTH)}${excerpt.length > start + EXCERPT_WIDTH ? "…" : ""}`;
  const caret = "^".padStart(column - start + lead.length);
  return [`${line} | ${oneLine(shown.trimEnd())}`, `${" ".repeat(String(line).length)} | ${caret}`];
}

function oneLine(text: string): string {
  return printable(text).replace(/[\t\n]/g, " ");
}
