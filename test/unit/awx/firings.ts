import { nextFiring } from "../../../src/argo/cron.ts";
import { offsetAt } from "../../../src/argo/time-zone.ts";

/** The few methods of Go's time.Time that a schedule's `when` uses. */
function goTime(ms, zone = "UTC") {
  const wall = new Date(ms + offsetAt(zone, ms));
  const iso = wall.toISOString();
  const [year, month, day] = [wall.getUTCFullYear(), wall.getUTCMonth(), wall.getUTCDate()];
  const layouts = {
    "2006-01-02 15:04": iso.slice(0, 16).replace("T", " "),
    "15:04": iso.slice(11, 16),
    Mon: wall.toUTCString().slice(0, 3),
    1: String(month + 1),
  };
  return {
    UTC: () => goTime(ms),
    In: (other) => goTime(ms, other),
    Add: (span) => goTime(ms + span, zone),
    AddDate: (years, months, days) => goTime(Date.UTC(year + years, month + months, day + days)),
    Format: (layout) => layouts[layout],
    Unix: () => ms / 1000,
    Year: () => year,
    Day: () => day,
    Hour: () => wall.getUTCHours(),
    Minute: () => wall.getUTCMinutes(),
  };
}

/** Evaluates `when` at a moment. The end-to-end tests hold this to Argo's own answers. */
export function gateOf(when) {
  const source = when.slice(3, -2).replace(/ in (\[[^\]]*\])/g, " in members($1)");
  const functions = {
    members: (list) => Object.fromEntries(list.map((item) => [item, true])),
    timezone: String,
    string: String,
    int: (value) => Math.trunc(Number(value)),
    date: (text) => goTime(Date.parse(`${text}Z`)),
    duration: (text) => Number.parseInt(text, 10) * 60_000,
  };
  const evaluate = new Function("now", ...Object.keys(functions), `return ${source}`);
  return (ms) => evaluate(() => goTime(ms), ...Object.values(functions));
}

/** The moments at which Argo would start a run, up to `most` offers of the cron lines. Also says how far it looked. */
export function firingsOf(spec, from, to, most = Number.POSITIVE_INFINITY) {
  const cron = { apiVersion: "argoproj.io/v1alpha1", kind: "CronWorkflow", metadata: { name: "c" }, spec };
  const passes = gateOf(spec.when);
  const firings = [];
  let offers = 0;
  for (let time = nextFiring(cron, new Date(from)); time && time <= to; time = nextFiring(cron, time)) {
    if (passes(time.getTime())) firings.push(time.toISOString());
    if (++offers === most) return { firings, until: time.getTime() };
  }
  return { firings, until: to };
}
