import { z } from "zod";
import { hasStatus } from "../../kube/errors.ts";
import { podSelector } from "../../operations/app-pods.ts";
import { isStepOver, requireStep } from "../../runs/logs/chosen-step.ts";
import { type LogSink, podLogs } from "../../runs/logs/pod-logs.ts";
import { runLogs } from "../../runs/logs/run-logs.ts";
import { allSteps, stepsOf } from "../../runs/steps.ts";
import { describeApp } from "../../state/ownership.ts";
import { type Send, stream } from "../api/endpoint.ts";
import { allowedOf, authorizeApp, authorizeRun, runForbidden } from "../api/lookup.ts";
import { HttpError } from "../http/http-error.ts";
import { flagSchema, optionalText } from "../schemas/common.ts";
import { LOG_EVENTS as events } from "../schemas/streams.ts";

const query = z.strictObject({
  follow: flagSchema,
  tail: z.coerce.number().int().min(0).optional().describe("The last lines of each container"),
  container: optionalText,
});

const getAppLogs = stream(
  { id: "getAppLogs", path: "/apps/{namespace}/{name}/logs", summary: "The logs of an app's pods", query, events },
  async (call, options) => {
    const { rights, signal } = call;
    const app = await authorizeApp(call, "logs");
    await app.record();
    const readable = (all: readonly string[]): Promise<string[]> =>
      allowedOf(all, (namespace) => rights.onApp("logs", app.id, namespace));
    const namespaces = await readable(app.namespaces());
    const select = podSelector(app.client.until(signal), app.id);
    return {
      async check() {
        if ((await readable(namespaces)).length === namespaces.length) return;
        throw rights.forbidden(`read the logs of app ${describeApp(app.id)}`);
      },
      run: async (send) => void (await podLogs(app.client, { ...options, namespaces, select }, sinkTo(send), signal)),
    };
  },
);

const getRunLogs = stream(
  {
    id: "getRunLogs",
    path: "/runs/{namespace}/{name}/logs",
    summary: "The logs of a run's steps",
    query: query.extend({ node: optionalText.describe("Only this step and those inside it") }),
    events,
  },
  async (call, options) => {
    const { app, run, workflow } = await authorizeRun(call, "logs");
    const { node, follow } = options;
    if (node !== undefined && !run.offloaded) {
      const steps = allSteps(stepsOf(workflow));
      if (!follow || isStepOver(workflow, steps, node)) requireStep(steps, node);
    }
    const explainRefusal = (cause: unknown): never => {
      if (!hasStatus(cause, 403) || app.namespaces().includes(run.namespace)) throw cause;
      const remedy = app.config.serviceAccount
        ? "Give the app's service account the rights on pods and pods/log there."
        : "In the chart, set rbac.clusterLogs, or add the namespace to rbac.extraNamespaces.";
      throw new HttpError(502, `The service may not read logs in namespace ${run.namespace}. ${remedy}`, { cause });
    };
    return {
      async check() {
        if (!(await call.rights.onRun("logs", run))) throw runForbidden(call, "logs");
      },
      run: (send) => runLogs(app.client, call.ref, options, sinkTo(send), call.signal).catch(explainRefusal),
    };
  },
);

export const logEndpoints = [getAppLogs, getRunLogs];

function sinkTo(send: Send<typeof events>): LogSink {
  return { line: (line) => send("line", line), notice: (text) => void send("notice", { text }).catch(() => {}) };
}
