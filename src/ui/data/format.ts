import { durationParts } from "../../lib/format.ts";

/** Returns text such as `3m 20s`, rounded down. */
export function formatDuration(ms: number, units?: number): string {
  return durationParts(Math.floor(ms / 1000), units).join(" ");
}

export function formatAgo(time: string, now: number): string {
  const ms = now - Date.parse(time);
  if (Math.abs(ms) < 5000) return "just now";
  return ms > 0 ? `${formatDuration(ms, 1)} ago` : `in ${formatDuration(-ms)}`;
}

export function formatTime(time: string): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function shortUser(name: string): string {
  return name.replace(/^system:serviceaccount:([^:]+):/, "$1/");
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it removes
const TERMINAL_CODES = /\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|[\x00-\x08\x0b-\x1f\x7f]/g;

/** Returns a log line as a terminal would show it, without colours. */
export function plainLine(text: string): string {
  return (text.split("\r").findLast(Boolean) ?? "").replace(TERMINAL_CODES, "");
}
