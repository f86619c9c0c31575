import pLimit from "p-limit";
import { z } from "zod";
import type { ObjectRef } from "../../model/object.ts";
import { cancel } from "../../runs/actions/cancel.ts";
import { decide } from "../../runs/actions/decide.ts";
import { relaunch } from "../../runs/actions/relaunch.ts";
import type { Verdict } from "../../runs/approval.ts";
import { contentOf, NO_CONTENT } from "../../runs/read.ts";
import { definitionsOf, originsOf, type Run, summarise } from "../../runs/run.ts";
import { RUN_STATUSES } from "../../runs/step.ts";
import { allSteps } from "../../runs/steps.ts";
import { runTarget } from "../../runs/workflow.ts";
import { action, type Call, type Endpoint, read } from "../api/endpoint.ts";
import { allowedOf, appsNamed, authorizeAnyRun, authorizeRun } from "../api/lookup.ts";
import { isPlainLaunch } from "../api/plain-launch.ts";
import { visibleRuns } from "../api/visible-runs.ts";
import { RUN_VERBS } from "../auth/rights.ts";
import { limitSchema, optionalText, type Shape } from "../schemas/common.ts";
import {
  approvalListSchema,
  type approvalSchema,
  runDetailSchema,
  runListSchema,
  runSchema,
  stepSchema,
} from "../schemas/runs.ts";
import { sourceKindSchema } from "../schemas/templates.ts";
import type { AppRun } from "../view/cluster-view.ts";

const path = "/runs/{namespace}/{name}";

const filterSchema = z.strictObject({
  app: optionalText,
  namespace: optionalText,
  template: optionalText.describe("The name of a template or schedule"),
  kind: sourceKindSchema.optional().describe("Of that template or schedule"),
  status: z.enum(RUN_STATUSES).optional(),
  limit: limitSchema,
});

type Filter = z.infer<typeof filterSchema>;

const listRuns = read(
  {
    id: "listRuns",
    path: "/runs",
    summary: "The runs that the caller may see, newest first",
    query: filterSchema,
    response: runListSchema,
  },
  async (call, filter) => {
    const { items, ...rest } = await visibleRuns(call, appsNamed(call, filter.app), {
      limit: filter.limit,
      withDeleted: true,
      isWanted: (run) => matches(run, filter, definitionsOf),
      isWantedOrigin: ({ app, run }) => matches(run, filter, () => [run, app.trace(run)].flatMap(originsOf)),
    });
    return { runs: items.map(({ app, run }) => app.trace(run)), ...rest };
  },
);

const getRun = read(
  {
    id: "getRun",
    path,
    summary: "A run and its steps",
    query: z.strictObject({ uid: optionalText.describe("Chooses among the runs that have had this name") }),
    response: runDetailSchema,
  },
  async (call, { uid }) => {
    const { app, run, workflow } = await authorizeAnyRun(call, "get", uid);
    if (!workflow) return { ...app.trace(run), ...NO_CONTENT, allowed: ["get" as const] };
    const allowed = await allowedOf(RUN_VERBS, (verb) => call.rights.onRun(verb, run));
    return { ...app.trace(run), ...contentOf(workflow), allowed };
  },
);

const listApprovals = read(
  {
    id: "listApprovals",
    path: "/approvals",
    summary: "The steps that wait for a decision, in runs that the caller may see",
    query: filterSchema.pick({ app: true, limit: true }),
    response: approvalListSchema,
  },
  async (call, filter) => {
    const { items, ...rest } = await visibleRuns(call, appsNamed(call, filter.app), {
      limit: filter.limit,
      isWanted: (run) => run.waiting.length > 0,
    });
    const approvals = await pLimit(8).map(items, (each) => approvalsIn(call, each));
    return { approvals: approvals.flat(), ...rest };
  },
);

function matches(run: Run, filter: Filter, sourcesOf: (run: Run) => readonly ObjectRef[]): boolean {
  const { namespace, template, kind, status } = filter;
  const fits = (wanted: string | undefined, actual: string): boolean => wanted === undefined || wanted === actual;
  return (
    fits(namespace, run.namespace) &&
    fits(status, run.status) &&
    ((kind === undefined && fits(template, run.template)) ||
      sourcesOf(run).some((source) => fits(template, source.name) && fits(kind, source.kind)))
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

const decisionBody = z.strictObject({
  node: optionalText.describe("The step's id. May be left out while just one waits"),
  outputs: z.record(z.string(), z.unknown()).optional(),
  comment: optionalText,
});

function decisionEndpoint(id: string, verdict: Verdict, summary: string): Endpoint {
  return action(
    { id, path: `${path}/${id}`, summary, body: decisionBody, response: stepSchema },
    async (call, body) => {
      const { app } = await authorizeRun(call, "approve");
      const step = await decide(app.client, call.ref, { ...body, verdict, user: call.user.name }, call.signal);
      call.audit({ node: step.id });
      return step;
    },
  );
}

const cancelRun = action(
  {
    id: "cancel",
    path: `${path}/cancel`,
    summary: "Stops a run",
    status: 202,
    body: z.strictObject({ terminate: z.boolean().optional().describe("Skip the exit handlers too") }),
    response: runSchema,
  },
  async (call, { terminate }) => {
    const { app } = await authorizeRun(call, "cancel");
    call.audit({ terminate });
    return app.trace(summarise(await cancel(app.client, call.ref, { user: call.user.name, terminate })));
  },
);

const relaunchRun = action(
  {
    id: "relaunch",
    path: `${path}/relaunch`,
    summary: "Starts a new run with the same inputs",
    status: 201,
    body: z.strictObject({ fromFailed: z.boolean().optional().describe("Keep the steps that succeeded") }),
    response: runSchema,
  },
  async (call, { fromFailed }) => {
    const { rights, ref, user, signal } = call;
    const { app, run, workflow } = await authorizeRun(call, "launch");
    const [origin] = originsOf(run);
    if (!isPlainLaunch(workflow, origin && app.member(origin)) && !(await rights.onRun("override", run))) {
      throw rights.forbidden(`relaunch ${ref.namespace}/${ref.name}, which sets more than its template's parameters`);
    }
    const started = await relaunch(app.client, ref, { user: user.name, fromFailed }, signal);
    call.audit({ run: started.metadata.name, fromFailed });
    call.view.noteRun(app, started);
    return app.trace(summarise(started));
  },
);

export const runEndpoints = [
  listRuns,
  getRun,
  listApprovals,
  decisionEndpoint("approve", "approved", "Lets a waiting step pass"),
  decisionEndpoint("deny", "denied", "Fails a waiting step"),
  cancelRun,
  relaunchRun,
];
