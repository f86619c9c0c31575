import { isFields } from "../../kube/fields.ts";

const MAX_LENGTH = 1000;

/** From here on, a tool's error prints data: a Go map or struct, JSON, or the start of a scalar. */
const DUMP = /(\bmap\[|\[\]interface|\{\{[^\s.-]|&?\{["\w]|`|(?<=utf8 bytes:)|(?<=literal sources? )).*/gs;

/** What a tool said, without its advice on flags, any data that it dumped, or any of these values. */
export function safeMessage(errors: string, secrets: readonly string[]): string {
  const lines = errors
    .split("\n")
    .filter((line) => line.trim() !== "" && !/^(# Warning|Use --debug|level=)/.test(line));
  let message = lines
    .join(" ")
    .replace(/^error: /i, "")
    .slice(0, 100 * MAX_LENGTH);
  const known = new Set(secrets.flatMap((secret) => secret.split("\n")).map((secret) => secret.trim()));
  for (const secret of [...known].filter(({ length }) => length > 3).sort((a, b) => b.length - a.length)) {
    if (message.includes(secret.slice(0, MAX_LENGTH))) message = message.replace(asWord(secret), "***");
  }
  return message.replace(DUMP, "…").replace(/\s+/g, " ").slice(0, MAX_LENGTH);
}

/** A text too long for a pattern is known by its start, and takes the rest of the message with it. */
function asWord(text: string): RegExp {
  const start = text.slice(0, MAX_LENGTH).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`(?<![\\w/.])${start}${text.length > MAX_LENGTH ? ".*" : "(?![\\w/])"}`, "gs");
}

/** Every text and number in a value. */
export function leavesOf(value: unknown): string[] {
  if (Array.isArray(value) || isFields(value)) return Object.values(value).flatMap(leavesOf);
  return value === undefined || value === null || typeof value === "boolean" ? [] : [String(value)];
}
