import { LineInterpolation } from "@grafana/grafana-foundation-sdk/common";
import * as grafana from "@grafana/grafana-foundation-sdk/dashboard";
import { bars, type Column, count, datasource, lines, mapped, points, rows, shares } from "./panels.ts";
import { ofApp, ofTemplate, problems, scheduleStates, stateColors } from "./problems.ts";

/** The address that the chart's notes give for a port-forward. The chart puts `externalUrl` in its place. */
const DEFAULT_URL = "http://localhost:8080";
const PAGE = `\${url:raw}/#`;
const BY_TEMPLATE = "{{app}} / {{template}}";

// The page's searches need no namespace, which the metrics do not have.
const linked = (heading: string, view: string): Column => [
  heading,
  { links: [{ title: "Open in millrace", url: `${PAGE}/${view}?search=\${__value.raw}`, targetBlank: true }] },
];
const ago = (heading: string): Column => [
  heading,
  { unit: "dateTimeFromNow", mappings: mapped({ 0: { text: "-" } }), "custom.width": 130 },
];
const colored = (heading: string, colors: Parameters<typeof mapped>[0]): Column => [
  heading,
  { mappings: mapped(colors), "custom.cellOptions": { type: "color-text" } },
];
const shortCommit = { type: "regex", options: { pattern: "^([0-9a-f]{7})[0-9a-f]{33}$", result: { text: "$1" } } };
const commit = (heading: string): Column => [heading, { mappings: [shortCommit], "custom.width": 120 }];
const app = linked("App", "apps");
const result = colored("Last run", {
  successful: { color: "green" },
  failed: { color: "red" },
  canceled: { color: "text" },
});

const leaders = "sum(millrace_leader) or vector(0)";
const overdue = ofApp("cron_overdue_seconds");
const approvals = ofTemplate("approvals_waiting");
const total = (labels: string, series: string) => `sum(max by (${labels}) (${series}))`;
const inMs = (labels: string, series: string) => `1000 * max by (${labels}) (${series})`;
const finished = (status: string) => `sum by (app, template) (increase(${ofTemplate("runs_total", status)}[$__range]))`;
const rate = (labels: string, series: string) => `sum by (${labels}) (rate(${series}[$__rate_interval]))`;
const mean = (name: string) =>
  `${rate("app, template", ofTemplate(`${name}_sum`))} / ${rate("app, template", ofTemplate(`${name}_count`))}`;

const firstScreen = () => [
  count("Leaders", "One for each release. With none, nothing is synced.", leaders, "green", "red"),
  count("Apps not ready", "Apps whose wanted commit has not synced.", total("app", `1 - ${ofApp("app_ready")}`), "red"),
  count("Overdue schedules", "Schedules that missed a firing.", total("app, cron", `${overdue} > bool 0`), "red"),
  count("Held objects", "Objects that left git and are not pruned.", total("app", ofApp("held_objects")), "orange"),
  count("Active runs", "Runs that have not finished.", total("app, template", ofTemplate("runs_active")), "blue"),
  count("Approvals waiting", "Steps that wait for a person.", total("app, template", approvals), "orange"),
  rows(
    "What is broken",
    "A problem shows here before its alert fires. For runs, the commit is that of the first failure since the last success.",
    [problems],
    {
      app,
      name: linked("Template or schedule", "templates"),
      problem: ["Problem"],
      step: ["Failed step"],
      Value: ago("Since"),
      revision: commit("Since commit"),
      advice: ["What to do", { "custom.minWidth": 640 }],
    },
  ),
  rows(
    "Schedules",
    "Each schedule, with its own last run. A suspended one has no next firing.",
    [
      scheduleStates,
      `max by (app, cron, template, status, revision) (${ofApp("cron_last_info")})`,
      inMs("app, cron", ofApp("cron_last_success_timestamp_seconds")),
      inMs("app, cron", ofApp("cron_next_firing_timestamp_seconds")),
    ],
    {
      app,
      cron: linked("Schedule", "templates"),
      state: colored("State", stateColors),
      template: linked("Template", "templates"),
      status: result,
      revision: commit("At commit"),
      "Value #C": ago("Last success"),
      "Value #D": ago("Next firing"),
    },
  ),
];

const syncs = () => [
  bars("Syncs", "A rejected commit changed nothing. A failed sync is tried again.", ofApp("syncs_total"), "result", {
    succeeded: "green",
    failed: "red",
    rejected: "orange",
  }),
  points(
    "Sync duration",
    "The 95th percentile, waits included.",
    `histogram_quantile(0.95, ${rate("app, le", ofApp("sync_duration_seconds_bucket"))})`,
    "{{app}}",
  ),
  rows(
    "Live commits",
    "The commit that each app last synced, and when git last answered.",
    [`max by (app, revision) (${ofApp("app_info")})`, inMs("app", ofApp("git_last_success_timestamp_seconds"))],
    { app, revision: commit("Commit"), "Value #B": ago("Git checked") },
  ).span(8),
  bars("Changes", "Objects written or deleted.", ofApp("changes_total"), "op"),
  bars("Drift repaired", "Objects put back as git has them.", ofApp("drift_repairs_total"), "app"),
  lines(
    "Drift left",
    "Objects that differ from git and are not being repaired.",
    `max by (app) (${ofApp("drifted_objects")})`,
    "{{app}}",
  )
    .decimals(0)
    .lineInterpolation(LineInterpolation.StepAfter),
];

const runs = () => [
  bars("Finished runs", "By result.", ofTemplate("runs_total"), "status", {
    successful: "green",
    failed: "red",
    canceled: "text",
  }),
  shares(
    "Success by template",
    "Over the time range, for the templates that ran. Canceled runs do not count.",
    `${finished('status="successful"')} / (${finished('status!="canceled"')} > 0)`,
    BY_TEMPLATE,
  ),
  points("Duration by template", "The mean of the runs that finished.", mean("run_duration_seconds"), BY_TEMPLATE),
  rows(
    "Last runs",
    "The result and commit of each template's last run.",
    [
      `max by (app, template, status, revision) (${ofTemplate("run_last_info")})`,
      inMs("app, template", ofTemplate("run_last_success_timestamp_seconds")),
    ],
    {
      app,
      template: linked("Template", "templates"),
      status: result,
      revision: commit("At commit"),
      "Value #B": ago("Last success"),
    },
  ).span(16),
  lines(
    "Overdue by",
    "Time since the first firing that a schedule missed.",
    `max by (app, cron) (${overdue})`,
    "{{app}} / {{cron}}",
  ).unit("s"),
];

const choice = (name: string, label: string, series: string) =>
  new grafana.QueryVariableBuilder(name)
    .label(label)
    .datasource(datasource)
    .query(`label_values(${series}, ${name})`)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    .allValue(".*")
    .current({ text: "All", value: "$__all" });

const live = (offset = "") => `max by (app, revision) (last_over_time(${ofApp("app_info")}[$__interval]${offset}))`;

export function buildDashboard(): grafana.Dashboard {
  const commits = new grafana.AnnotationQueryBuilder()
    .name("Commits")
    .datasource(datasource)
    .iconColor("blue")
    .expr(`${live()} unless ${live(" offset $__interval")}`)
    .step("1m")
    .titleFormat("{{app}}")
    .textFormat("{{revision}}")
    .tagKeys("app");
  const page = new grafana.DashboardLinkBuilder("Open millrace")
    .type(grafana.DashboardLinkType.Link)
    .icon("external link")
    .url(`${PAGE}/apps`)
    .targetBlank(true);
  const builder = new grafana.DashboardBuilder("millrace")
    .uid("millrace")
    .tags(["millrace", "argo-workflows"])
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .refresh("1m")
    .time({ from: "now-24h", to: "now" })
    .variables([
      new grafana.DatasourceVariableBuilder("datasource").label("Data source").type("prometheus"),
      choice("app", "App", "millrace_app_ready"),
      choice("template", "Template", ofApp("runs_total")),
      new grafana.TextBoxVariableBuilder("url")
        .label("millrace's address")
        .defaultValue(DEFAULT_URL)
        .current({ text: DEFAULT_URL, value: DEFAULT_URL }),
    ])
    .annotation(commits)
    .link(page);
  for (const panel of firstScreen()) builder.withPanel(panel);
  for (const [title, panels] of Object.entries({ Syncs: syncs(), Runs: runs() })) {
    builder.withRow(new grafana.RowBuilder(title));
    for (const panel of panels) builder.withPanel(panel);
  }
  const dashboard = builder.build();
  // The SDK would put these out of sight, in a menu.
  for (const control of [page.build(), commits.build()]) delete control.placement;
  return { ...dashboard, panels: dashboard.panels?.map((panel, at) => ({ ...panel, id: at + 1 })) };
}
