import { z } from "zod";
import { cancel } from "../../runs/actions/cancel.ts";
import { decide } from "../../runs/actions/decide.ts";
import { relaunch } from "../../runs/actions/relaunch.ts";
import type { Verdict } from "../../runs/approval.ts";
import { originsOf, summarise } from "../../runs/run.ts";
import { action, type Endpoint } from "../api/endpoint.ts";
import { runFor } from "../api/lookup.ts";
import { isPlainLaunch } from "../api/plain-launch.ts";
import { optionalText } from "../schemas/common.ts";
import { runSchema, stepSchema } from "../schemas/runs.ts";

const path = "/runs/{namespace}/{name}";

const decisionBody = z.strictObject({
  node: optionalText.describe("The step's id. May be left out while just one waits"),
  outputs: z.record(z.string(), z.unknown()).optional(),
  comment: optionalText,
});

function decision(id: string, verdict: Verdict, summary: string): Endpoint {
  return action({ id, path: `${path}/${id}`, summary, body: decisionBody, answer: stepSchema }, async (call, body) => {
    const { app } = await runFor(call, "approve");
    const step = await decide(app.client, call.ref, { ...body, verdict, user: call.user.name }, call.signal);
    call.audit({ node: step.id });
    return step;
  });
}

const cancelRun = action(
  {
    id: "cancel",
    path: `${path}/cancel`,
    summary: "Stops a run",
    status: 202,
    body: z.strictObject({ terminate: z.boolean().optional().describe("Skip the exit handlers too") }),
    answer: runSchema,
  },
  async (call, { terminate }) => {
    const { app } = await runFor(call, "cancel");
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
    answer: runSchema,
  },
  async (call, { fromFailed }) => {
    const { rights, ref, user, signal } = call;
    const { app, run, workflow } = await runFor(call, "launch");
    const [origin] = originsOf(run);
    if (!isPlainLaunch(workflow, origin && app.member(origin)) && !(await rights.onRun("override", run))) {
      throw rights.refusal(`relaunch ${ref.namespace}/${ref.name}, which sets more than its template's parameters`);
    }
    const started = await relaunch(app.client, ref, { user: user.name, fromFailed }, signal);
    call.audit({ run: started.metadata.name, fromFailed });
    call.view.noteRun(app, started);
    return app.trace(summarise(started));
  },
);

export const runActionEndpoints = [
  decision("approve", "approved", "Lets a waiting step pass"),
  decision("deny", "denied", "Fails a waiting step"),
  cancelRun,
  relaunchRun,
];
