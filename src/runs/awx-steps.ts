import { hasEnded, wasShutDown } from "../argo/run-result.ts";
import { keptPaths, readReport, reportsOf, shownValues } from "../awx/launch/run-state.ts";
import { type Descriptor, IN_TIME_OUTPUT, type NodeDescriptor, REPORT_OUTPUT } from "../awx/model/descriptor.ts";
import type { KubeObject } from "../model/object.ts";
import type { Step } from "./step.ts";

interface Progress {
  readonly ended: boolean;
  readonly kept: ReadonlySet<string>;
  readonly reports: ReadonlyMap<string, string>;
}

interface Nesting {
  readonly tasks: readonly string[];
  readonly prefix: string;
  /** The step of the nested workflow that holds the nodes. */
  readonly outer?: Step;
}

type StepState = Partial<Step> & Pick<Step, "status">;

const EMPTY_STEP = { outputs: {}, artifacts: [], after: [], children: [] } as const;

/** Returns a step for every node of the AWX definition, whether Argo has reached it or not. */
export function awxSteps(workflow: KubeObject, template: Descriptor, argoSteps: readonly Step[]): readonly Step[] {
  const progress = { ended: hasEnded(workflow), kept: keptPaths(workflow), reports: reportsOf(workflow) };
  const steps = wasShutDown(workflow)
    ? withCancels(progress, argoSteps, template.kind === "job" ? undefined : [])
    : argoSteps;
  if (template.kind === "workflow") return stepsOfNodes(progress, template.nodes, steps, { tasks: [], prefix: "" });
  const step = steps[0] ?? { ...EMPTY_STEP, status: progress.ended ? "skipped" : "pending" };
  return [withReport({ ...step, id: template.name, name: template.name }, progress.reports.get(REPORT_OUTPUT))];
}

/** Marks killed pods as canceled, because Argo may show only their exit code. `tasks` is absent for a single job. */
function withCancels(progress: Progress, steps: readonly Step[], tasks: readonly string[] | undefined): Step[] {
  return steps.map((step) => {
    const path = tasks ? [...tasks, step.name] : [REPORT_OUTPUT];
    const children = withCancels(progress, step.children, path);
    const wasKilled =
      /exit code/.test(step.message ?? "") && !readReport(progress.reports.get(path.join("_"))).failedItself;
    const isCanceled = step.status === "failed" && (wasKilled || children.some(({ status }) => status === "canceled"));
    return isCanceled ? { ...step, status: "canceled", message: undefined, children } : { ...step, children };
  });
}

function stepsOfNodes(
  progress: Progress,
  nodes: readonly NodeDescriptor[],
  argoSteps: readonly Step[],
  nesting: Nesting,
): Step[] {
  const found = new Map(argoSteps.map((step) => [step.name, step]));
  const ids = new Map(nodes.map(({ task, id }) => [task, nesting.prefix + id]));
  const isCanceled = (task: string): boolean => found.get(task)?.status === "canceled";
  // Argo takes a canceled node for a failed one, and marks its failure handlers as stopped although they never start.
  const neverStarted = ({ task, parents }: NodeDescriptor): boolean =>
    isCanceled(task) && parents.some((parent) => isCanceled(parent.task));
  return nodes.map((node) => {
    const tasks = [...nesting.tasks, node.task];
    const path = tasks.join("_");
    const argoStep = neverStarted(node) ? undefined : found.get(node.task);
    const state = stateOf(progress, node, argoStep, progress.kept.has(path), nesting.outer);
    const after = node.parents.flatMap(({ task }) => ids.get(task) ?? []);
    const step = { ...EMPTY_STEP, ...state, id: nesting.prefix + node.id, name: node.id, after };
    const children = stepsOfNodes(progress, node.nodes ?? [], argoStep?.children ?? [], {
      tasks,
      prefix: `${step.id}/`,
      outer: step,
    });
    return { ...(step.status === "skipped" ? step : withReport(step, progress.reports.get(path))), children };
  });
}

function stateOf(
  { ended }: Progress,
  node: NodeDescriptor,
  step: Step | undefined,
  isKept: boolean,
  outer?: Step,
): StepState {
  // Argo skips a kept node that it reaches, and omits one that it does not.
  const isReached = step ? step.message?.startsWith("when ") : outer?.status === "successful";
  if (isKept && isReached) return { status: "successful", message: "Kept from the earlier run." };
  if (!step)
    return { status: ended || outer?.status === "skipped" || outer?.status === "successful" ? "skipped" : "pending" };
  return step.status === "skipped" ? { status: "skipped" } : stateOfReached(node, step);
}

function stateOfReached(node: NodeDescriptor, step: Step): StepState {
  const { status, argoNode, startedAt, finishedAt, message, approval } = step;
  const state = { status, argoNode, startedAt, finishedAt, message };
  if (node.kind === "wait" && status === "waiting")
    return { ...state, status: "running", message: `Waits ${node.name}.` };
  if (node.kind !== "approval") return state;
  if (status === "failed" && message?.includes(`'${IN_TIME_OUTPUT}'`)) {
    return { ...state, message: "Timed out.", approval: { state: "timed-out", inputs: [], at: finishedAt } };
  }
  const question = [node.name, node.description].filter(Boolean).join(": ");
  return { ...state, message: status === "waiting" ? question : message, approval };
}

function withReport(step: Step, text: string | undefined): Step {
  const { artifacts, revisions, error } = readReport(text);
  const [revision] = Object.values(revisions);
  const outputs = shownValues({ ...artifacts, ...(revision !== undefined && { revision }) });
  return { ...step, outputs, message: (step.status === "failed" && error) || step.message };
}
