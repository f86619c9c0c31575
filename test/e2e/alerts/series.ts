const GAP_MINUTES = 2;

/** Reads `name labels | values`. A value is a number, or undefined for a minute without one. */
export function parseSeries(text) {
  const [, name, own = "", notation] = /^(\w+) (?:(\S+) )?\| (.*)$/.exec(text);
  const labels = Object.fromEntries([...own.matchAll(/(\w+)="([^"]*)"/g)].map(([, label, value]) => [label, value]));
  const values = notation.split(" ").flatMap((part) => {
    const [, start, step = 0, times] = /^(\d+|_|stale)(?:\+(\d+))?(?:x(\d+))?$/.exec(part);
    if (!/^\d/.test(start)) return Array(Number(times ?? 1)).fill(undefined);
    return Array.from({ length: Number(times ?? 0) + 1 }, (_, at) => Number(start) + at * Number(step));
  });
  return { name, labels: { namespace: "ops", job: "millrace", instance: "a", app: "etl", ...labels }, values };
}

/** A series for promtool. It goes stale where it ends, as one that is scraped does. */
export function inputOf({ name, labels, values }) {
  const pairs = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  const samples = [...values, undefined].map((value, at) => value ?? (values[at - 1] === undefined ? "_" : "stale"));
  return { series: `millrace_${name}{${pairs}}`, values: samples.join(" ") };
}

export const relabeled = (series, labels) => ({ ...series, labels: { ...series.labels, ...labels } });

const only = (series, isKept) => ({
  ...series,
  values: series.values.map((value, at) => (isKept(at) ? value : undefined)),
});

/** The series is absent for a while from this minute, and then another process has it, whose counters start at zero. */
function resumed(series, minute) {
  const after = only(series, (at) => at >= minute + GAP_MINUTES);
  const counted = series.name.endsWith("_total") ? series.values[minute + GAP_MINUTES] : 0;
  return { ...after, values: after.values.map((value) => value && value - counted) };
}

/** What may happen to a series at some minute without changing an alert. */
export const DISTURBANCES = {
  "a failover": (series, minute) => [
    only(series, (at) => at < minute),
    relabeled(resumed(series, minute), { instance: "b" }),
  ],
  "a restart": (series, minute) => [
    { ...series, values: [...series.values.slice(0, minute), ...resumed(series, minute).values.slice(minute)] },
  ],
  "a new commit": (series, minute) => {
    if (!series.labels.revision) return [series];
    const changed = { revision: "next", ...(series.labels.step && { step: "another" }) };
    const after = only(series, (at) => at >= minute);
    return [only(series, (at) => at < minute), relabeled(after, changed)];
  },
};
