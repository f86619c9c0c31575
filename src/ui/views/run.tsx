import type { VNode } from "preact";
import type { RunDetail, Step } from "../../server/schemas/runs.ts";
import { post, startRun } from "../data/api.ts";
import { shortUser } from "../data/format.ts";
import { useResource } from "../data/resource.ts";
import { appPath, isSame, type Named, runPath } from "../data/urls.ts";
import { Graph, type GraphNode } from "../graph/graph.tsx";
import { Action } from "../parts/action.tsx";
import { Decision } from "../parts/decision.tsx";
import { Ago, Commit, Duration, type Fact, Facts, valueFacts } from "../parts/facts.tsx";
import { Card, Heading } from "../parts/frame.tsx";
import { LOG_QUERY, Logs } from "../parts/logs.tsx";
import { RunStatus, starterOf, TemplateLink } from "../parts/run-table.tsx";
import { Empty, Loaded, Notice } from "../parts/states.tsx";
import { lookOf, Status } from "../parts/status.tsx";

interface RunProps {
  readonly run: RunDetail;
}

interface RunViewProps {
  readonly id: Named;
  readonly uid: string | undefined;
  readonly stepId: string | undefined;
}

export function RunView({ id, uid, stepId }: RunViewProps): VNode {
  const show = (run: RunDetail): VNode => (
    <>
      <Heading title={run.name} within={["runs", run.namespace]} beside={<RunStatus run={run} />}>
        <Actions run={run} />
      </Heading>
      <Facts look="strip" of={factsOf(run)} />
      {run.message && !/^child '[^']*' failed$/.test(run.message) && (
        <Notice tone={run.status === "failed" ? "bad" : "idle"} title={run.message} />
      )}
      {run.deleted ? <Deleted run={run} /> : <Steps run={run} stepId={stepId} />}
    </>
  );
  const resource = useResource<RunDetail>(
    runPath(id, undefined, { uid }),
    ({ app, run }) => !app && (!run || isSame(run, id)),
  );
  return <Loaded from={resource}>{show}</Loaded>;
}

function Steps({ run, stepId }: RunProps & Pick<RunViewProps, "stepId">): VNode {
  const steps = allSteps(run.steps);
  const step = steps.find((each) => each.id === stepId);
  return (
    <>
      <StepGraph run={run} selected={step?.id} />
      <div class="split">
        <RunLogs run={run} step={step} />
        <div class="stack">
          {steps.map((each) => each.approval?.state === "waiting" && <Approval key={each.id} run={run} step={each} />)}
          {step ? <StepFacts step={step} /> : <Values title="Parameters" values={run.parameters} />}
          <Values title="Outputs" values={(step ?? run).outputs} />
        </div>
      </div>
    </>
  );
}

function Deleted({ run: { failedStep } }: RunProps): VNode {
  return (
    <>
      {failedStep && (
        <Notice tone="bad" title={`Step ${failedStep.id} failed`}>
          {failedStep.message}
        </Notice>
      )}
      <div class="card">
        <Empty icon="flow" title="Argo has deleted this run">
          Its steps, inputs and logs are gone. Only its result is kept.
        </Empty>
      </div>
    </>
  );
}

function factsOf(run: RunDetail): Fact[] {
  return [
    ["Template", <TemplateLink run={run} />],
    ["App", <a href={`#${appPath(run.app)}`}>{run.app.name}</a>],
    ["Commit", run.revision && <Commit revision={run.revision} />],
    ["Started", <Ago time={run.createdAt} />],
    [run.finishedAt ? "Took" : "So far", run.startedAt && <Duration of={run} />],
    ["Started by", starterOf(run)],
    ["Canceled by", run.canceledBy && shortUser(run.canceledBy)],
  ];
}

function Actions({ run }: RunProps): VNode | null {
  const relaunch = (fromFailed: boolean): Promise<string> => startRun(runPath(run, "relaunch"), { fromFailed });
  if (!["successful", "failed", "canceled"].includes(run.status)) {
    const cancel = (): Promise<string> => post(runPath(run, "cancel")).then(() => "The run is being stopped.");
    return run.allowed.includes("cancel") ? (
      <Action label="Cancel run" icon="stop" look="danger" question={`Cancel ${run.name}?`} act={cancel}>
        Its steps are stopped. Exit handlers still run.
      </Action>
    ) : null;
  }
  return run.allowed.includes("launch") ? (
    <>
      {run.status !== "successful" && <Action label="Relaunch from failed" icon="undo" act={() => relaunch(true)} />}
      <Action label="Relaunch" icon="play" look="primary" act={() => relaunch(false)} />
    </>
  ) : null;
}

function RunLogs({ run, step }: RunProps & { readonly step: Step | undefined }): VNode {
  if (!run.allowed.includes("logs")) {
    return (
      <Card title="Logs">
        <Empty icon="lock" title="You may not read these logs" />
      </Card>
    );
  }
  return (
    <Logs title={step ? `Logs of ${step.id}` : "Logs"} path={runPath(run, "logs", { ...LOG_QUERY, node: step?.id })}>
      {step && <a href={`#${runPath(run)}`}>All steps</a>}
    </Logs>
  );
}

function Approval({ run, step }: RunProps & { readonly step: Step }): VNode {
  return (
    <Card title={`Approve ${step.id}?`} aside={<Status status="waiting" />}>
      {step.message && <p class="question">{step.message}</p>}
      <Decision
        run={run}
        node={step.id}
        inputs={step.approval?.inputs ?? []}
        mayApprove={run.allowed.includes("approve")}
      />
    </Card>
  );
}

function StepFacts({ step }: { readonly step: Step }): VNode {
  const { approval, artifacts } = step;
  const facts: Fact[] = [
    ["Started", step.startedAt ? <Ago time={step.startedAt} /> : "not yet"],
    ["Took", step.finishedAt && <Duration of={step} />],
    ["Decision", approval && `${approval.state}${approval.by ? ` by ${shortUser(approval.by)}` : ""}`],
    ["Comment", approval?.comment],
    ["Message", !approval?.by && step.message],
    ["Artifacts", artifacts.length > 0 && artifacts.join(", ")],
  ];
  return (
    <Card title={step.name} aside={<Status status={step.status} />}>
      <Facts look="pairs" of={facts} />
    </Card>
  );
}

function Values({ title, values }: { readonly title: string; readonly values: Record<string, string> }): VNode | null {
  const facts = valueFacts(values);
  return facts.length > 0 ? (
    <Card title={title}>
      <Facts look="pairs" of={facts} />
    </Card>
  ) : null;
}

/** In a run with more steps, a step's children are drawn only when it is selected. */
const MAX_EXPANDED = 40;
const MAX_SIBLINGS = 300;

function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) => [step, ...allSteps(step.children)]);
}

function StepGraph({ run, selected }: RunProps & { readonly selected: string | undefined }): VNode {
  const all = allSteps(run.steps);
  const isExpanded = (step: Step): boolean =>
    all.length <= MAX_EXPANDED || allSteps([step]).some(({ id }) => id === selected);
  const nodeOf = (step: Step): GraphNode => {
    const { id, name, status, after, children } = step;
    const isSelected = id === selected;
    const shown = isExpanded(step) ? mostUrgent(children).map(nodeOf) : [];
    const folded = children.length > shown.length && ` · ${children.length} inside`;
    const took = status !== "skipped" && step.startedAt && (
      <>
        {" "}
        · <Duration of={step} />
      </>
    );
    const href = `#${runPath(run, undefined, { step: !isSelected && id })}`;
    const detail = [status, folded || took];
    return { id, after, href, isSelected, label: name, look: lookOf(status), detail, children: shown };
  };
  return (
    <section class="card" aria-label="Steps">
      {all.length > 0 ? <Graph nodes={mostUrgent(run.steps).map(nodeOf)} /> : <NoSteps run={run} />}
      {run.steps.length > MAX_SIBLINGS && (
        <footer class="faint">
          Of {run.steps.length} steps, {MAX_SIBLINGS} are drawn, those that need attention first.
        </footer>
      )}
    </section>
  );
}

function mostUrgent(steps: readonly Step[]): readonly Step[] {
  if (steps.length <= MAX_SIBLINGS) return steps;
  const urgency = ({ status }: Step): number => ["running", "waiting", "failed"].indexOf(status);
  return steps.toSorted((one, other) => urgency(other) - urgency(one)).slice(0, MAX_SIBLINGS);
}

function NoSteps({ run }: RunProps): VNode {
  return run.offloaded ? (
    <Empty icon="flow" title="The steps cannot be shown">
      Argo keeps this run's steps in its database.
    </Empty>
  ) : (
    <Empty icon="flow" title={run.finishedAt ? "No step was started" : "No step has started yet"} />
  );
}
