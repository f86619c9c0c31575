import { Gauge, type Registry } from "prom-client";
import { groupBy } from "../lib/graph.ts";
import type { Standing } from "../runs/history/results.ts";
import type { RunStates, ScheduleStanding, TemplateState, Timing } from "../runs/watch/run-states.ts";
import { timeMs } from "../runs/workflow.ts";

type Labels = Readonly<Record<string, string>>;
type Sample = readonly [labels: Labels, value: number | undefined];
type Combine = (one: number, other: number) => number;

interface Definition {
  readonly help: string;
  readonly labels: readonly string[];
  samples(states: RunStates): Sample[];
  /** Objects of one name in two namespaces share a series. By default it shows the larger value. */
  readonly combine?: Combine;
}

const sum: Combine = (one, other) => one + other;
const secondsOf = (time: string | undefined): number | undefined => (time ? timeMs(time) / 1000 : undefined);

const GAUGES: Readonly<Record<string, Definition>> = {
  runs_active: { ...perTemplate("Runs that have not finished.", ({ active }) => active), combine: sum },
  approvals_waiting: {
    ...perTemplate("Steps that wait for approval.", (state) => state.approvalsWaiting),
    combine: sum,
  },
  run_last_success_timestamp_seconds: perTemplate("When a run last succeeded.", lastSuccess),
  run_last_info: {
    help: "The result and commit of the run that finished last.",
    labels: ["template", "status", "revision"],
    samples: ({ templates }) => templates.flatMap((state) => lastInfo(state, {})),
  },
  run_failing_since_timestamp_seconds: {
    help: "When the first run since the last success failed, with its commit and the latest failed step.",
    labels: ["template", "revision", "step"],
    samples: ({ templates }) => templates.flatMap((state) => failingSince(state, {})),
  },
  run_elapsed_seconds: ofLatestRun("Age of the unfinished run that is latest against its limit.", "elapsedMs"),
  run_expected_seconds: ofLatestRun("The limit of that run.", "expectedMs"),
  run_stuck_seconds: {
    help: "The longest time for which an unfinished run has been unable to start a pod.",
    labels: ["template", "cron"],
    samples: ({ timings }) => timings.map((timing) => [labelsOf(timing), Math.floor(timing.stuckMs / 1000)]),
  },
  cron_next_firing_timestamp_seconds: {
    ...perSchedule("When a schedule fires next.", ({ nextAt }) => secondsOf(nextAt)),
    combine: Math.min,
  },
  cron_overdue_seconds: perSchedule(
    "Time since the first firing that a schedule missed, or 0.",
    (state) => state.overdueSeconds,
  ),
  cron_blocked_seconds: perSchedule(
    "Time since the first firing that Forbid skipped for a run that is still going, or 0.",
    (state) => state.blockedSeconds,
  ),
  cron_replaced_runs: perSchedule("Runs in a row that Replace ended early.", ({ replaced }) => replaced),
  cron_stopped: perSchedule("1 once its stopStrategy has stopped a schedule because runs failed.", (state) =>
    Number(state.hasGivenUp),
  ),
  cron_suspended: {
    ...perSchedule("1 while a schedule is suspended.", ({ isSuspended }) => Number(isSuspended)),
    combine: Math.min,
  },
  cron_last_success_timestamp_seconds: perSchedule("When a run of a schedule last succeeded.", lastSuccess),
  cron_last_info: {
    help: "The result and commit of a schedule's run that finished last.",
    labels: ["cron", "template", "status", "revision"],
    samples: ({ schedules }) => schedules.flatMap((state) => lastInfo(state, { cron: state.name })),
  },
  cron_failing_since_timestamp_seconds: {
    help: "When a schedule's first run since its last success failed, with its commit and the latest failed step.",
    labels: ["cron", "template", "revision", "step"],
    samples: ({ schedules }) => schedules.flatMap((state) => failingSince(state, { cron: state.name })),
  },
};

/** Registers the gauges of runs and schedules, and returns the function that sets them all from the apps' states. */
export function addRunGauges(registry: Registry): (apps: ReadonlyMap<string, RunStates>) => void {
  const gauges = Object.entries(GAUGES).map(([name, definition]) => {
    const { help, labels } = definition;
    const gauge = new Gauge({ name: `millrace_${name}`, help, labelNames: ["app", ...labels], registers: [registry] });
    return { gauge, ...definition };
  });
  return (apps) => {
    for (const { gauge, samples, combine = Math.max } of gauges) {
      gauge.reset();
      for (const [app, states] of apps) {
        for (const [labels, value] of combined(samples(states), combine)) gauge.set({ app, ...labels }, value);
      }
    }
  };
}

function combined(samples: readonly Sample[], combine: Combine): Iterable<readonly [Labels, number]> {
  const values = new Map<string, readonly [Labels, number]>();
  for (const [labels, value] of samples) {
    if (value === undefined) continue;
    const key = Object.values(labels).join("\n");
    const known = values.get(key);
    values.set(key, [labels, known ? combine(known[1], value) : value]);
  }
  return values.values();
}

/** A template that has never run has no gauges, because an app may have thousands of those. */
function perTemplate(help: string, read: (state: TemplateState) => number | undefined): Definition {
  const samples = ({ templates }: RunStates): Sample[] =>
    templates
      .filter(({ active, last, lastSuccess }) => active > 0 || last || lastSuccess)
      .map((state) => [{ template: state.template }, read(state)]);
  return { help, labels: ["template"], samples };
}

function perSchedule(help: string, read: (state: ScheduleStanding) => number | undefined): Definition {
  const samples = ({ schedules }: RunStates): Sample[] => schedules.map((state) => [{ cron: state.name }, read(state)]);
  return { help, labels: ["cron"], samples };
}

function ofLatestRun(help: string, field: "elapsedMs" | "expectedMs"): Definition {
  const overrun = ({ elapsedMs, expectedMs }: Timing): number => elapsedMs - expectedMs;
  const samples = ({ timings }: RunStates): Sample[] =>
    [...groupBy(timings, ({ template, schedule }) => [`${template} ${schedule}`]).values()].map((group) => {
      const latest = group.reduce((one, other) => (overrun(other) > overrun(one) ? other : one));
      return [labelsOf(latest), Math.floor(latest[field] / 1000)];
    });
  return { help, labels: ["template", "cron"], samples };
}

function labelsOf({ template, schedule = "" }: Timing): Labels {
  return { template, cron: schedule };
}

function lastSuccess(standing: Standing): number | undefined {
  return secondsOf(standing.lastSuccess?.finishedAt);
}

function lastInfo({ last }: Standing, labels: Labels): Sample[] {
  return last ? [[{ ...labels, template: last.template, status: last.status, revision: last.revision ?? "" }, 1]] : [];
}

function failingSince({ firstFailure: first, lastFailure: last }: Standing, labels: Labels): Sample[] {
  if (!first || !last) return [];
  const own = { template: last.template, revision: first.revision ?? "", step: last.failedStep?.id ?? "" };
  return [[{ ...labels, ...own }, secondsOf(first.finishedAt)]];
}
