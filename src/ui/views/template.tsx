import type { TargetedEvent, VNode } from "preact";
import { useState } from "preact/hooks";
import { durationMs, shortRevision } from "../../lib/format.ts";
import type { Run, RunList } from "../../server/schemas/runs.ts";
import type { Question, TemplateDetail } from "../../server/schemas/templates.ts";
import { questionOf } from "../data/answers.ts";
import { startRun } from "../data/api.ts";
import { formatDuration, formatTime } from "../data/format.ts";
import { anyApp, anyRun, useResource } from "../data/resource.ts";
import { setQuery, useQuery } from "../data/route.ts";
import { appPath, type ObjectId, pathOf, runLink, templatePath } from "../data/urls.ts";
import { useWork } from "../parts/action.tsx";
import { Commit, type Fact, Facts } from "../parts/facts.tsx";
import { Card, Heading } from "../parts/frame.tsx";
import { Icon } from "../parts/icon.tsx";
import { Questions, readAnswers } from "../parts/questions.tsx";
import { RunTable } from "../parts/run-table.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { lookOf } from "../parts/status.tsx";

const RUNS_SHOWN = 60;

export function TemplateView({ id }: { readonly id: ObjectId }): VNode {
  const entrypoint = useQuery("entrypoint");
  const { namespace, name, kind } = id;
  // A cluster template may run in any namespace.
  const runsIn = kind === "ClusterWorkflowTemplate" ? undefined : namespace;
  const results = useResource<RunList>(
    pathOf(["runs"], { namespace: runsIn, template: name, kind, limit: RUNS_SHOWN }),
    anyRun,
  );
  const show = (template: TemplateDetail): VNode => (
    <>
      <Heading title={template.title ?? name} within={["templates", namespace]} />
      <Facts look="strip" of={factsOf(template)} />
      <div class="split">
        <div class="stack">
          <Loaded from={results}>{showRuns}</Loaded>
        </div>
        <Card title="Launch">
          {template.allowed.includes("launch") ? (
            <LaunchForm template={template} entrypoint={entrypoint} />
          ) : (
            <Empty icon="lock" title="You may not launch this" />
          )}
        </Card>
      </div>
    </>
  );
  return (
    <Loaded from={useResource<TemplateDetail>(templatePath(id, undefined, { entrypoint }), anyApp)}>{show}</Loaded>
  );
}

function factsOf({ kind, app, revision, description }: TemplateDetail): Fact[] {
  return [
    ["Kind", kind],
    ["App", <a href={`#${appPath(app)}`}>{app.name}</a>],
    ["Changed in", revision && <Commit revision={revision} />],
    ["About", description],
  ];
}

function showRuns({ runs }: RunList): VNode {
  if (runs.length === 0) {
    return (
      <Card title="Results">
        <Empty icon="play" title="No runs yet">
          Each run becomes a bar here, with the commits marked between them.
        </Empty>
      </Card>
    );
  }
  return (
    <>
      <Results runs={runs} />
      <div class="card">
        <RunTable runs={runs} />
      </div>
    </>
  );
}

interface LaunchProps {
  readonly template: TemplateDetail;
  /** This is set once the user has chosen an entrypoint. */
  readonly entrypoint: string | undefined;
}

const VARIABLES: Question = {
  variable: "extra_vars",
  question: "Extra variables",
  description: "A JSON object.",
  type: "textarea",
  required: false,
};

function LaunchForm({ template, entrypoint }: LaunchProps): VNode {
  const { form, parameters, entrypoints, allowed } = template;
  const [error, setError] = useState("");
  const [isBusy, start] = useWork(setError);
  const questions = form
    ? [...form.survey, ...form.prompts, ...(form.takesVariables ? [VARIABLES] : [])]
    : parameters.map(questionOf);
  const submit = (event: TargetedEvent<HTMLFormElement>): void => {
    event.preventDefault();
    const values = readAnswers(event.currentTarget, questions);
    start(() => startRun(templatePath(template, "launch"), { values, entrypoint }));
  };
  const hasChoice = allowed.includes("override") && entrypoints.length > (template.entrypoint ? 1 : 0);
  return (
    <form class="body" onSubmit={submit}>
      <Questions of={questions} />
      {questions.length === 0 && <p class="faint">It takes no parameters.</p>}
      {hasChoice && <Entrypoints template={template} entrypoint={entrypoint ?? template.entrypoint} />}
      <p class="error" role="alert">
        {error}
      </p>
      <button type="submit" class="primary" aria-disabled={isBusy}>
        <Icon name={isBusy ? "spin" : "play"} />
        Launch
      </button>
    </form>
  );
}

function Entrypoints({ template, entrypoint = "" }: LaunchProps): VNode {
  return (
    <div class="field">
      <label for="entrypoint">Entrypoint</label>
      <select
        id="entrypoint"
        required
        value={entrypoint}
        onChange={({ currentTarget }) => setQuery("entrypoint", currentTarget.value)}
      >
        {!entrypoint && <option value="">Choose</option>}
        {template.entrypoints.map((name) => (
          <option key={name} value={name}>
            {name}
          </option>
        ))}
      </select>
    </div>
  );
}

interface Period {
  readonly revision: string | undefined;
  readonly runs: Run[];
}

/** Draws each run's duration as a bar, oldest first. A line marks each new commit. */
function Results({ runs }: { readonly runs: readonly Run[] }): VNode {
  const now = Date.now();
  const took = (run: Run): number => durationMs(run, now) ?? 0;
  const ended = runs.filter(({ status }) => status === "successful" || status === "failed");
  // A run that has waited for days would flatten the others.
  const longest = Math.max(1000, ...(ended.length > 0 ? ended : runs).map(took));
  const good = ended.filter(({ status }) => status === "successful").length;
  const median = ended.map(took).sort((one, other) => one - other)[ended.length >> 1];
  const summary = median !== undefined && `${good} of ${ended.length} succeeded · median ${formatDuration(median)}`;
  const bar = (run: Run): VNode => {
    const label = `${run.name}: ${run.status}, ${formatDuration(took(run))}, ${formatTime(run.createdAt)}`;
    const style = { height: `${Math.min(100, (took(run) / longest) * 100)}%` };
    // The table below has the same links for the keyboard.
    return (
      <a key={run.uid} class={lookOf(run.status)[0]} href={runLink(run)} style={style} title={label} tabIndex={-1}>
        <span class="unseen">{label}</span>
      </a>
    );
  };
  return (
    <Card title="Results" aside={<span class="faint">{summary}</span>}>
      <figure class="chart">
        <div class="scale">
          <span>{formatDuration(longest)}</span>
          <span>0s</span>
        </div>
        <div class="periods">
          {periodsOf(runs.toReversed()).map(({ revision, runs: own }) => (
            <div key={own[0]?.uid} style={{ flexGrow: String(own.length) }}>
              <code title={revision}>{revision && shortRevision(revision)}</code>
              {own.map(bar)}
            </div>
          ))}
        </div>
        <figcaption>
          <span>{formatTime(runs.at(-1)?.createdAt ?? "")}</span>
          <span>{formatTime(runs[0]?.createdAt ?? "")}</span>
        </figcaption>
      </figure>
    </Card>
  );
}

function periodsOf(runs: readonly Run[]): Period[] {
  const periods: Period[] = [];
  for (const run of runs) {
    const last = periods.at(-1);
    if (last && last.revision === run.revision) last.runs.push(run);
    else periods.push({ revision: run.revision, runs: [run] });
  }
  return periods;
}
