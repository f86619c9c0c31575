import { describeRef, type ObjectRef } from "../../model/object.ts";
import { hasErrors, type PlanView } from "../../operations/plan-view.ts";
import { type AppId, describeApp } from "../../state/ownership.ts";
import { noteOf, reachLines, summarize } from "./plan-text.ts";

/** GitHub refuses a comment of more than 65,536 characters. */
const MAX_COMMENT_LENGTH = 60_000;
const MAX_SECTION_LINES = 100;

/** Formats a pull-request comment. Users' text goes into code spans and fences, so it cannot format or mention. */
export function formatMarkdown(app: AppId, view: PlanView): string {
  const shown = view.changes.filter(({ op, note }) => op !== "unchanged" || note);
  const name = (ref: ObjectRef): string => code(describeRef(ref));
  const cell = (ref: ObjectRef): string => name(ref).replaceAll("|", "\\|");
  const rows = [
    ...shown.map((change) => `| ${change.op} | ${cell(change)} | ${noteOf(change)} |`),
    ...view.runs.map((run) => `| run | ${cell(run)} | ${run.when} |`),
  ];
  const removed = shown.flatMap(({ removes, ...ref }) =>
    removes ? `- ${name(ref)}: ${removes.map(code).join(", ")}` : [],
  );
  const reach = view.reach.flatMap((changed) => reachLines(changed, name, ["- ", "  - "]));
  const held = view.held.map((item) => `- ${name(item)}: ${code(item.message)}`);
  const problems = view.problems.map(
    ({ severity, rule, file, line, column, message }) =>
      `- **${severity}** ${rule} at ${code(`${file}:${line}:${column}`)}: ${code(message)}`,
  );
  const isRefused = hasErrors(view) && view.changes.length === 0;
  const sections = [
    `### millrace plan for ${code(describeApp(app))}`,
    isRefused ? "**Refused.** Nothing would change." : summarize(view.changes),
    section("#### Problems\n", problems),
    section("| Op | Object | Note |\n|---|---|---|", rows),
    section("#### Removed fields\n", removed),
    section("#### Reach\n", reach),
    section("#### Held\n", held),
    ...shown.map(({ op, diff, ...ref }) => (diff?.length ? `${op} ${name(ref)}\n\n${fenced(diff.join("\n"))}` : "")),
  ].filter(Boolean);
  let length = 0;
  const kept = sections.filter((text) => (length += text.length + 2) < MAX_COMMENT_LENGTH);
  return [...kept, ...(kept.length < sections.length ? ["The rest is too long for a comment."] : [])].join("\n\n");
}

function section(head: string, lines: readonly string[]): string {
  const more = lines.length > MAX_SECTION_LINES ? [`\nand ${lines.length - MAX_SECTION_LINES} more`] : [];
  return lines.length > 0 ? [head, ...lines.slice(0, MAX_SECTION_LINES), ...more].join("\n") : "";
}

function code(text: string): string {
  const ticks = ticksFor(text, 1);
  const space = ticks.length > 1 ? " " : "";
  return `${ticks}${space}${text.replace(/\s+/g, " ")}${space}${ticks}`;
}

function fenced(text: string): string {
  const ticks = ticksFor(text, 3);
  return `${ticks}diff\n${text}\n${ticks}`;
}

function ticksFor(text: string, atLeast: number): string {
  return "`".repeat((text.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length + 1), atLeast));
}
