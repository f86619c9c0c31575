import { ARGO_GROUP } from "../argo/kinds.ts";
import type { NotificationEvent } from "../awx/model/definitions.ts";
import { descriptorOf, type NodeDescriptor, routesOf } from "../awx/model/descriptor.ts";
import type { EventType } from "../config/notify.ts";
import { type KubeObject, type ObjectKey, refKey } from "../model/object.ts";
import type { AppEvent, RunEvent } from "../notify/event.ts";
import type { Step, StepStatus } from "./step.ts";
import { allSteps, resultsOf, stepsOf } from "./steps.ts";

/** The status of each node whose own template has notifications, by id. */
export type NodeStatuses = Readonly<Record<string, StepStatus>>;

const RUN_EVENTS: Partial<Record<EventType, NotificationEvent>> = {
  "run-started": "started",
  "run-succeeded": "success",
  "run-failed": "error",
};

const END_EVENTS: Partial<Record<StepStatus, RunEvent["type"]>> = {
  successful: "run-succeeded",
  failed: "run-failed",
  canceled: "run-failed",
};

export function notifyingNodes(workflow: KubeObject): NodeStatuses | undefined {
  const idsOf = (nodes: readonly NodeDescriptor[], prefix: string): string[] =>
    nodes.flatMap(({ id, notifies, nodes: inner = [] }) => [
      ...(notifies ? [prefix + id] : []),
      ...idsOf(inner, `${prefix}${id}/`),
    ]);
  const ids = idsOf(descriptorOf(workflow)?.nodes ?? [], "");
  if (ids.length === 0) return undefined;
  // A kept node has no start, and its notifications were sent in the earlier run.
  const steps = allSteps(stepsOf(workflow)).filter(({ id, startedAt }) => startedAt && ids.includes(id));
  return Object.fromEntries(steps.map(({ id, status }) => [id, status]));
}

/** As in AWX, a job or a nested workflow that a node runs sends its own notifications. */
export function nodeEvents(
  about: Pick<RunEvent, "revision" | "run">,
  before: NodeStatuses | undefined,
  now: NodeStatuses | undefined,
  readSteps: () => readonly Step[],
): Omit<RunEvent, "app">[] {
  return Object.entries(now ?? {}).flatMap(([node, status]) => {
    const earlier = before?.[node] ?? "pending";
    if (status === earlier || status === "pending") return [];
    const step = allSteps(readSteps()).find(({ id }) => id === node);
    const steps = resultsOf(step ? [step] : []);
    const types = [earlier === "pending" ? ("run-started" as const) : undefined, END_EVENTS[status]];
    return types.flatMap((type) => (type ? { type, ...about, node, steps } : []));
  });
}

/** Adds the notifications that the run's AWX template asks for at this event. */
export function withRoutes(event: AppEvent, find: (key: ObjectKey) => KubeObject | undefined): AppEvent {
  if (!("run" in event)) return event;
  const { namespace, template: name } = event.run;
  const all = routesOf(find(refKey({ group: ARGO_GROUP, kind: "WorkflowTemplate", namespace, name })));
  const routes = all.filter(({ node, events }) =>
    "step" in event
      ? events.includes("approvals") && (node === undefined || event.step.id.startsWith(`${node}/`))
      : node === event.node && events.some((wanted) => wanted === RUN_EVENTS[event.type]),
  );
  return routes.length > 0 ? { ...event, routes } : event;
}
