// The queries behind "What is broken". They read the metrics and not ALERTS, so they need no rules to be loaded.

export const ofApp = (name: string, more = "") => `millrace_${name}{app=~"$app"${more && `, ${more}`}}`;
export const ofTemplate = (name: string, more = "") => ofApp(name, `template=~"$template"${more && `, ${more}`}`);

const labeled = (expr: string, label: string, text: string) => `label_replace(${expr}, "${label}", "${text}", "", "")`;

interface Problem {
  readonly text: string;
  readonly advice: string;
  /** Has a series wherever the problem is. Its value is when that began, or 0 if the metrics do not say. */
  readonly since: string;
}

const undated = (expr: string) => `0 * (${expr})`;
const lastingFor = (seconds: string) => `time() - (${seconds})`;
const suspended = `${ofApp("cron_suspended")} == 1`;
const rejected = ofApp("app_rejected");
const tooLong = (of: typeof ofApp) => `${of("run_elapsed_seconds")} > ${of("run_expected_seconds")}`;
const stuck = (of: typeof ofApp) => `${of("run_stuck_seconds")} > 300`;

/** The worst comes first. */
const OF_SCHEDULES: Problem[] = [
  {
    text: "missed a firing",
    advice: "Check Argo's controller and the schedule's conditions, then: millrace run start cronworkflow/NAME",
    since: lastingFor(`${ofApp("cron_overdue_seconds")} > 0`),
  },
  {
    text: "blocked by its run",
    advice: "Mend what the run waits for, or: millrace run cancel RUN --terminate",
    since: lastingFor(`${ofApp("cron_blocked_seconds")} > 0 and on (app, cron) (${tooLong(ofApp)} or ${stuck(ofApp)})`),
  },
  {
    text: "stopped by failures",
    advice: "Mend the cause, then reset the CronWorkflow's status as the runbook says",
    since: undated(`${ofApp("cron_stopped")} == 1`),
  },
  {
    text: "runs are replaced",
    advice: "Mend what holds its runs up, or commit a longer interval",
    since: undated(`${ofApp("cron_replaced_runs")} >= 2`),
  },
  {
    text: "schedule fails",
    advice: "Read the step's log, mend or roll back, then: millrace run start cronworkflow/NAME",
    since: ofApp("cron_failing_since_timestamp_seconds"),
  },
];

const OF_TEMPLATES: Problem[] = [
  {
    text: "runs fail",
    advice: "Read the step's log, mend or roll back, then: millrace run relaunch RUN",
    since: ofTemplate("run_failing_since_timestamp_seconds"),
  },
  {
    text: "run is stuck",
    advice: "See what its pod waits for: millrace run get RUN",
    since: lastingFor(stuck(ofTemplate)),
  },
  {
    text: "run is too long",
    advice: "Raise millrace.dev/expect-within, or: millrace run cancel RUN",
    since: lastingFor(`${ofTemplate("run_elapsed_seconds")} - ${ofTemplate("run_expected_seconds")} > 0`),
  },
];

const OF_APPS: Problem[] = [
  {
    text: "git does not answer",
    advice: "Mend the address, credentials or network, then: millrace sync",
    since: lastingFor(`${ofApp("git_overdue_seconds")} > 60`),
  },
  {
    text: "commit rejected",
    advice: "The app's page names the file and line. Push a fix",
    since: undated(rejected),
  },
  {
    text: "not synced",
    advice: "The app's page gives the cause. Mend it, or: millrace rollback",
    since: undated(`${ofApp("app_ready")} == 0 unless on (app) (${rejected} or ${ofApp("app_paused")} == 1)`),
  },
  {
    text: "differs from git",
    advice: "Commit the change, or undo it: millrace sync",
    since: undated(`${ofApp("drifted_objects")} > 0`),
  },
  {
    text: "has warnings",
    advice: "The app's page lists them. Often the service lacks a right",
    since: undated(`${ofApp("app_warnings")} > 0`),
  },
];

const NO_LEADER: Problem = {
  text: "no leader",
  advice: "Nothing else is known. Check that millrace's pods run and are scraped",
  since: undated("max by (namespace, job) (millrace_leader) == 0 or absent(millrace_leader)"),
};

/** The label `nameFrom` is copied to `name`, so that schedules and templates share a column. */
function listed(problems: Problem[], nameFrom?: string): string {
  const each = problems.map(({ text, advice, since }) => labeled(labeled(since, "problem", text), "advice", advice));
  const all = each.join("\nor ");
  return nameFrom ? `label_replace(${all}, "name", "$1", "${nameFrom}", "(.*)")` : all;
}

const everything = [
  listed([NO_LEADER]),
  `(${listed(OF_SCHEDULES, "cron")} unless on (app, cron) ${suspended})`,
  listed(OF_TEMPLATES, "template"),
  listed(OF_APPS),
];

/** An empty table would look like a broken query, so one row says that all is well. */
export const problems = `1000 * min by (app, name, problem, step, revision, advice) (
${everything.join("\nor ")}
or on () ${labeled("vector(0)", "problem", "none")}
)`;

const STATES = [
  { text: "suspended", since: suspended, color: "text" },
  ...OF_SCHEDULES.map((problem) => ({ ...problem, color: "red" })),
  { text: "ok", since: ofApp("cron_overdue_seconds"), color: "green" },
];

export const stateColors = Object.fromEntries(STATES.map(({ text, color }) => [text, { color }]));

/** One series for each schedule, with the first state that applies to it. */
export const scheduleStates = `group by (app, cron, state) (\n${STATES.map(({ text, since }) =>
  labeled(since, "state", text),
).join("\nor on (app, cron) ")}\n)`;
