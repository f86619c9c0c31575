// The command line and the web page share these formats. The browser loads this file, so it imports nothing.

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

/** Splits a duration into its largest units, such as `3m` and `20s`. */
export function durationParts(seconds: number, units = 2): string[] {
  let rest = seconds;
  const largest = UNITS.findIndex(([, size]) => rest >= size);
  if (largest < 0) return ["0s"];
  return UNITS.slice(largest, largest + units).flatMap(([unit, size]) => {
    const count = Math.floor(rest / size);
    rest %= size;
    return count > 0 ? `${count}${unit}` : [];
  });
}

export function durationMs({ startedAt, finishedAt }: Timed, now: number): number | undefined {
  return startedAt ? Math.max(0, (finishedAt ? Date.parse(finishedAt) : now) - Date.parse(startedAt)) : undefined;
}

/** Shortens a commit id to seven characters, as git does. */
export function shortRevision(revision: string): string {
  return /^[0-9a-f]{40}$/.test(revision) ? revision.slice(0, 7) : revision;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
