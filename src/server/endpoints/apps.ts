import { z } from "zod";
import { CRON_WORKFLOW } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import { isKind } from "../../model/kinds.ts";
import type { ObjectRef } from "../../model/object.ts";
import { pauseApp, requestSync, resumeApp, rollBack } from "../../operations/app-actions.ts";
import { inspectSchedules, templatesCalledBy } from "../../operations/inspect.ts";
import { neverLiveNotice } from "../../operations/rollback.ts";
import { haveSameContent } from "../../state/contents.ts";
import type { AppRecord } from "../../state/record.ts";
import { action, type Call, read } from "../api/endpoint.ts";
import { allowedOf, authorizeApp } from "../api/lookup.ts";
import { visibleRuns } from "../api/visible-runs.ts";
import { APP_VERBS, type AppVerb } from "../auth/rights.ts";
import { appDetailSchema, appListSchema, appSchema, historySchema, scheduleListSchema } from "../schemas/apps.ts";
import type { Shape } from "../schemas/common.ts";
import type { ServedApp } from "../view/served-app.ts";

const path = "/apps/{namespace}/{name}";

const listApps = read(
  { id: "listApps", path: "/apps", summary: "The apps that the caller may see", response: appListSchema },
  async ({ rights, view }) => {
    const apps = await allowedOf(view.apps, ({ id }) => rights.onApp("get", id));
    return { apps: await Promise.all(apps.map((app) => app.state())) };
  },
);

const getApp = read(
  { id: "getApp", path, summary: "An app and its objects", response: appDetailSchema },
  async (call) => {
    const app = await authorizeApp(call, "get");
    const inspection = await app.inspect();
    const record = await app.record();
    const { applied, notApplied } = record.status ?? {};
    const objects = await allowedOf(inspection.objects, (object) => call.rights.onObjects("get", app.id, object));
    return {
      ...(await app.state()),
      pausedBy: record.paused?.by,
      objects: objects.map((object) => ({ ...object, calls: templatesCalledBy(app.member(object)) })),
      held: await visibleOf(call, app, record, inspection.held),
      drifted: await visibleOf(call, app, record, inspection.drifted),
      applied: applied && (await visibleOf(call, app, record, applied.objects)),
      notApplied: notApplied && (await visibleOf(call, app, record, notApplied.objects)),
      hiddenCount: inspection.objects.length - objects.length,
      allowed: await allowedOf(APP_VERBS, (verb) => call.rights.onApp(verb, app.id)),
    };
  },
);

const getHistory = read(
  { id: "getHistory", path: `${path}/history`, summary: "The last syncs, newest first", response: historySchema },
  async (call) => {
    const app = await authorizeApp(call, "get");
    const record = await app.record();
    const entries = record.history.map(async (entry) => ({
      ...entry,
      isLive: haveSameContent(record, entry.revision, record.revision),
      changes: await visibleOf(call, app, record, entry.changes),
    }));
    return { history: await Promise.all(entries) };
  },
);

const listSchedules = read(
  {
    id: "listSchedules",
    path: `${path}/schedules`,
    summary: "Schedules and their next firings",
    response: scheduleListSchema,
  },
  async (call) => {
    const app = await authorizeApp(call, "get");
    const all = (await app.record()).scopes.filter((scope) => isKind(scope, CRON_WORKFLOW));
    const scopes = await allowedOf(all, (scope) => call.rights.onObjects("get", app.id, scope));
    const schedules = await inspectSchedules(app.client.until(call.signal), app.id, scopes);
    const { items } = await visibleRuns(call, [app], { withDeleted: true, isWanted: (run) => Boolean(run.schedule) });
    const lastRuns = new Map(items.toReversed().map(({ run }) => [`${run.namespace}/${run.schedule}`, run]));
    return {
      schedules: schedules.map((schedule) => {
        const run = lastRuns.get(`${schedule.namespace}/${schedule.name}`);
        return { ...schedule, lastRun: run && app.trace(run) };
      }),
    };
  },
);

export const appEndpoints = [listApps, getApp, getHistory, listSchedules];

/** Filters the objects that a record names. Those in other namespaces need a right there. */
function visibleOf<Named extends Omit<ObjectRef, "group">>(
  { rights }: Call,
  app: ServedApp,
  { scopes }: AppRecord,
  objects: readonly Named[],
): Promise<Named[]> {
  return allowedOf(objects, async ({ kind, namespace }) => {
    const group = scopes.find((scope) => scope.kind === kind)?.group ?? "";
    return [app.id.namespace, ""].includes(namespace) || rights.onObjects("get", app.id, { group, kind, namespace });
  });
}

const syncBody = z.strictObject({
  confirmPrune: z.boolean().optional().describe("Delete what the live commit holds for consent"),
  confirmRuns: z.boolean().optional().describe("Submit once-runs again that failed, or may have run already"),
});

const rollbackBody = z.strictObject({
  revision: z
    .string()
    .regex(/^[0-9a-fA-F]{4,40}$/, "must be 4 to 40 hexadecimal digits")
    .optional()
    .describe("A commit from the history. Default: the last different one that nobody rolled back from"),
});

export const appActionEndpoints = [
  action(
    { id: "sync", path: `${path}/sync`, summary: "Asks for a sync", status: 202, body: syncBody, response: appSchema },
    (call, consent) => {
      call.audit(consent);
      return updateApp(call, "sync", (client) => requestSync(client, call.ref, consent));
    },
  ),
  action({ id: "pause", path: `${path}/pause`, summary: "Stops syncs and repairs", response: appSchema }, (call) =>
    updateApp(call, "pause", (client) => pauseApp(client, call.ref, call.user.name)),
  ),
  action({ id: "resume", path: `${path}/resume`, summary: "Ends a pause or a rollback", response: appSchema }, (call) =>
    updateApp(call, "pause", (client) => resumeApp(client, call.ref)),
  ),
  action(
    {
      id: "rollback",
      path: `${path}/rollback`,
      summary: "Pins the app to an earlier commit",
      status: 202,
      body: rollbackBody,
      response: appSchema,
    },
    async (call, { revision }) => {
      let notice: string | undefined;
      const state = await updateApp(call, "rollback", async (client) => {
        const record = await rollBack(client, call.ref, revision);
        notice = neverLiveNotice(record);
        return record;
      });
      call.audit({ revision: state.pin?.revision });
      return { ...state, message: notice ?? state.message };
    },
  ),
];

async function updateApp(
  call: Call,
  verb: AppVerb,
  change: (client: KubeClient) => Promise<AppRecord>,
): Promise<Shape<typeof appSchema>> {
  const app = await authorizeApp(call, verb);
  const record = await change(app.client);
  app.forgetRecord();
  return app.stateFrom(record);
}
