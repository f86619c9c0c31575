import pLimit from "p-limit";
import { z } from "zod";
import { contentOf } from "../../runs/read.ts";
import { newestFirst, originsOf, type Run } from "../../runs/run.ts";
import { RUN_STATUSES } from "../../runs/step.ts";
import { allSteps } from "../../runs/steps.ts";
import { runTarget } from "../../runs/workflow.ts";
import { type Call, reading } from "../api/endpoint.ts";
import { allowedOf, appsCalled, runFor } from "../api/lookup.ts";
import { RUN_VERBS } from "../auth/rights.ts";
import { limitSchema, optionalText, type Shape } from "../schemas/common.ts";
import { approvalListSchema, type approvalSchema, runDetailSchema, runListSchema } from "../schemas/runs.ts";
import { sourceKindSchema } from "../schemas/templates.ts";
import type { AppRun } from "../view/cluster-view.ts";

const filterSchema = z.strictObject({
  app: optionalText,
  namespace: optionalText,
  template: optionalText.describe("The name of a template or schedule"),
  kind: sourceKindSchema.optional().describe("Of that template or schedule"),
  status: z.enum(RUN_STATUSES).optional(),
  limit: limitSchema,
});

type Filter = z.infer<typeof filterSchema>;

const listRuns = reading(
  {
    id: "listRuns",
    path: "/runs",
    summary: "The runs that the caller may see, newest first",
    query: filterSchema,
    answer: runListSchema,
  },
  async (call, filter) => {
    const { items, ...rest } = await visibleRuns(call, filter, (run) => matches(run, filter));
    return { runs: items.map(({ app, run }) => app.trace(run)), ...rest };
  },
);

const getRun = reading(
  { id: "getRun", path: "/runs/{namespace}/{name}", summary: "A run and its steps", answer: runDetailSchema },
  async (call) => {
    const { app, run, workflow } = await runFor(call, "get");
    const allowed = await allowedOf(RUN_VERBS, (verb) => call.rights.onRun(verb, run));
    return { ...app.trace(run), ...contentOf(workflow), allowed };
  },
);

const listApprovals = reading(
  {
    id: "listApprovals",
    path: "/approvals",
    summary: "The steps that wait for a decision, in runs that the caller may see",
    query: filterSchema.pick({ app: true, limit: true }),
    answer: approvalListSchema,
  },
  async (call, filter) => {
    const { items, ...rest } = await visibleRuns(call, filter, (run) => run.waiting.length > 0);
    const approvals = await pLimit(8).map(items, (each) => approvalsIn(call, each));
    return { approvals: approvals.flat(), ...rest };
  },
);

export const runEndpoints = [listRuns, getRun, listApprovals];

async function visibleRuns(
  call: Call,
  { app: name, limit }: Pick<Filter, "app" | "limit">,
  isWanted: (run: Run) => boolean,
): Promise<{ items: AppRun[]; more: boolean; partial: boolean }> {
  const apps = appsCalled(call, name);
  const isWhole = await call.view.loadRuns(apps);
  const groups = await call.view.runGroups(apps, isWanted);
  const visible = await allowedOf(groups, ({ run }) => call.rights.listsRun(run));
  const all = visible
    .flatMap(({ app, runs }) => runs.map((run) => ({ app, run })))
    .sort((one, other) => newestFirst(one.run, other.run));
  return { items: all.slice(0, limit), more: all.length > limit, partial: !isWhole };
}

function matches(run: Run, { namespace, template, kind, status }: Filter): boolean {
  const fits = (wanted: string | undefined, actual: string): boolean => wanted === undefined || wanted === actual;
  const origins = [...originsOf(run), { kind: "", name: run.template }];
  return (
    fits(namespace, run.namespace) &&
    fits(status, run.status) &&
    origins.some((origin) => fits(template, origin.name) && fits(kind, origin.kind))
  );
}

async function approvalsIn({ rights, signal }: Call, { app, run }: AppRun): Promise<Shape<typeof approvalSchema>[]> {
  const client = app.client.until(signal);
  const workflow = await client.get(runTarget(run));
  if (workflow?.metadata.uid !== run.uid) return [];
  const { steps, parameters } = contentOf(workflow);
  const shared = { run: app.trace(run), parameters, mayApprove: await rights.onRun("approve", run) };
  return allSteps(steps).flatMap(({ id, startedAt, message, approval }) =>
    approval?.state === "waiting" ? { ...shared, node: id, since: startedAt, message, inputs: approval.inputs } : [],
  );
}
