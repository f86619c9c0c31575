import type { VNode } from "preact";
import type { RunDetail, Step } from "../../server/schemas/runs.ts";
import { runPath } from "../data/urls.ts";
import { Graph, type GraphNode } from "../graph/graph.tsx";
import { Duration } from "../parts/facts.tsx";
import { Empty } from "../parts/states.tsx";
import { lookOf } from "../parts/status.tsx";

/** In a run with more steps, a step's children are drawn only when it is selected. */
const MAX_EXPANDED = 40;
const MAX_SIBLINGS = 300;

export function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) => [step, ...allSteps(step.children)]);
}

export function StepGraph({
  run,
  selected,
}: {
  readonly run: RunDetail;
  readonly selected: string | undefined;
}): VNode {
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
    return {
      id,
      after,
      href,
      isSelected,
      label: name,
      look: lookOf(status),
      detail: [status, folded || took],
      children: shown,
    };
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

function NoSteps({ run }: { readonly run: RunDetail }): VNode {
  return run.offloaded ? (
    <Empty icon="flow" title="The steps cannot be shown">
      Argo keeps this run's steps in its database.
    </Empty>
  ) : (
    <Empty icon="flow" title={run.finishedAt ? "No step was started" : "No step has started yet"} />
  );
}
