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

interface Place {
  readonly tasks: readonly string[];
  readonly prefix: string;
  /** The step of the nested workflow that holds the nodes. */
  readonly outer?: Step;
}

type Facts = Partial<Step> & Pick<Step, "status">;

const NOTHING = { outputs: {}, artifacts: [], after: [], children: [] } as const;

/** Every node of the definition under its identifier, whether Argo has reached it or not. */
export function awxSteps(workflow: KubeObject, template: Descriptor, argoSteps: readonly Step[]): readonly Step[] {
  const progress = { ended: hasEnded(workflow), kept: keptPaths(workflow), reports: reportsOf(workflow) };
  const steps = wasShutDown(workflow)
    ? withCancels(progress, argoSteps, template.kind === "job" ? undefined : [])
    : argoSteps;
  if (template.kind === "workflow") return level(progress, template.nodes, steps, { tasks: [], prefix: "" });
  const step = steps[0] ?? { ...NOTHING, status: progress.ended ? "skipped" : "pending" };
  return [withReport({ ...step, id: template.name, name: template.name }, progress.reports.get(REPORT_OUTPUT))];
}

/** Argo may replace its note that it stopped a pod with the pod's exit code. `tasks` is absent for a lone job. */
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

function level(progress: Progress, nodes: readonly NodeDescriptor[], argoSteps: readonly Step[], place: Place): Step[] {
  const found = new Map(argoSteps.map((step) => [step.name, step]));
  const ids = new Map(nodes.map(({ task, id }) => [task, place.prefix + id]));
  const isCanceled = (task: string): boolean => found.get(task)?.status === "canceled";
  // Argo takes a canceled node for a failed one, and notes its handlers as cut short although they never start.
  const isCutOff = ({ task, parents }: NodeDescriptor): boolean =>
    isCanceled(task) && parents.some((parent) => isCanceled(parent.task));
  return nodes.map((node) => {
    const tasks = [...place.tasks, node.task];
    const path = tasks.join("_");
    const argoStep = isCutOff(node) ? undefined : found.get(node.task);
    const facts = factsOf(progress, node, argoStep, progress.kept.has(path), place.outer);
    const after = node.parents.flatMap(({ task }) => ids.get(task) ?? []);
    const step = { ...NOTHING, ...facts, id: place.prefix + node.id, name: node.id, after };
    const children = level(progress, node.nodes ?? [], argoStep?.children ?? [], {
      tasks,
      prefix: `${step.id}/`,
      outer: step,
    });
    return { ...(step.status === "skipped" ? step : withReport(step, progress.reports.get(path))), children };
  });
}

function factsOf(
  { ended }: Progress,
  node: NodeDescriptor,
  step: Step | undefined,
  isKept: boolean,
  outer?: Step,
): Facts {
  // Argo skips a kept node that it reaches, and omits one that it does not.
  const isReached = step ? step.message?.startsWith("when ") : outer?.status === "successful";
  if (isKept && isReached) return { status: "successful", message: "Kept from the earlier run." };
  if (!step)
    return { status: ended || outer?.status === "skipped" || outer?.status === "successful" ? "skipped" : "pending" };
  return step.status === "skipped" ? { status: "skipped" } : factsOfReached(node, step);
}

function factsOfReached(node: NodeDescriptor, step: Step): Facts {
  const { status, argoNode, startedAt, finishedAt, message, approval } = step;
  const facts = { status, argoNode, startedAt, finishedAt, message };
  if (node.kind === "wait" && status === "waiting")
    return { ...facts, status: "running", message: `Waits ${node.name}.` };
  if (node.kind !== "approval") return facts;
  if (status === "failed" && message?.includes(`'${IN_TIME_OUTPUT}'`)) {
    return { ...facts, message: "Timed out.", approval: { state: "timed-out", inputs: [], at: finishedAt } };
  }
  const question = [node.name, node.description].filter(Boolean).join(": ");
  return { ...facts, message: status === "waiting" ? question : message, approval };
}

function withReport(step: Step, text: string | undefined): Step {
  const { artifacts, revisions, error } = readReport(text);
  const [revision] = Object.values(revisions);
  const outputs = shownValues({ ...artifacts, ...(revision !== undefined && { revision }) });
  return { ...step, outputs, message: (step.status === "failed" && error) || step.message };
}
