export interface Timed {
  readonly startedAt?: string;
  readonly finishedAt?: string;
}

const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
] as const;

/** In its largest units, such as `3m 20s`. */
export function formatDuration(ms: number, units = 2): string {
  let rest = Math.max(0, Math.floor(ms / 1000));
  const largest = UNITS.findIndex(([, size]) => rest >= size);
  if (largest < 0) return "0s";
  const parts = UNITS.slice(largest, largest + units).flatMap(([unit, size]) => {
    const count = Math.floor(rest / size);
    rest %= size;
    return count > 0 ? `${count}${unit}` : [];
  });
  return parts.join(" ");
}

export function formatAgo(time: string, now: number): string {
  const ms = now - Date.parse(time);
  if (Math.abs(ms) < 5000) return "just now";
  return ms > 0 ? `${formatDuration(ms, 1)} ago` : `in ${formatDuration(-ms)}`;
}

export function formatTime(time: string): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function durationMs({ startedAt, finishedAt }: Timed, now: number): number | undefined {
  return startedAt ? Math.max(0, (finishedAt ? Date.parse(finishedAt) : now) - Date.parse(startedAt)) : undefined;
}

export function shortRevision(revision: string): string {
  return /^[0-9a-f]{40}$/.test(revision) ? revision.slice(0, 7) : revision;
}

export function shortUser(name: string): string {
  return name.replace(/^system:serviceaccount:([^:]+):/, "$1/");
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it removes
const TERMINAL_CODES = /\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|[\x00-\x08\x0b-\x1f\x7f]/g;

/** A log line as a terminal would leave it, without its colours. */
export function plainLine(text: string): string {
  return (text.split("\r").findLast(Boolean) ?? "").replace(TERMINAL_CODES, "");
}
