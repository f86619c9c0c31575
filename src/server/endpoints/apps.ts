import { templateCalls } from "../../app-index/references.ts";
import { CRON_WORKFLOW } from "../../argo/kinds.ts";
import { listAt, textAt, valueAt } from "../../lib/fields.ts";
import { isKind } from "../../model/kinds.ts";
import { type KubeObject, type ObjectRef, refKey } from "../../model/object.ts";
import { Schedule } from "../../runs/watch/schedule.ts";
import { haveSameContent } from "../../state/contents.ts";
import { appSelector, isMemberOf } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { type Call, reading } from "../api/endpoint.ts";
import { allowedOf, appFor } from "../api/lookup.ts";
import { APP_VERBS } from "../auth/rights.ts";
import {
  appDetailSchema,
  appListSchema,
  historySchema,
  scheduleListSchema,
  type scheduleSchema,
} from "../schemas/apps.ts";
import type { Shape } from "../schemas/common.ts";
import type { ServedApp } from "../view/served-app.ts";

const path = "/apps/{namespace}/{name}";

const listApps = reading(
  { id: "listApps", path: "/apps", summary: "The apps that the caller may see", answer: appListSchema },
  async ({ rights, view }) => {
    const apps = await allowedOf(view.apps, ({ id }) => rights.onApp("get", id));
    return { apps: await Promise.all(apps.map((app) => app.state())) };
  },
);

const getApp = reading(
  { id: "getApp", path, summary: "An app and its objects", answer: appDetailSchema },
  async (call) => {
    const app = await appFor(call, "get");
    const inspection = await app.inspect();
    const record = await app.record();
    const { applied, notApplied } = record.status ?? {};
    const objects = await allowedOf(inspection.objects, (object) => call.rights.onObjects("get", app.id, object));
    return {
      ...(await app.state()),
      pausedBy: record.paused?.by,
      objects: objects.map((object) => ({ ...object, calls: callsOf(app.member(object)) })),
      held: await visibleOf(call, app, record, inspection.held),
      drifted: await visibleOf(call, app, record, inspection.drifted),
      applied: applied && (await visibleOf(call, app, record, applied.objects)),
      notApplied: notApplied && (await visibleOf(call, app, record, notApplied.objects)),
      hiddenCount: inspection.objects.length - objects.length,
      allowed: await allowedOf(APP_VERBS, (verb) => call.rights.onApp(verb, app.id)),
    };
  },
);

const getHistory = reading(
  { id: "getHistory", path: `${path}/history`, summary: "The last syncs, newest first", answer: historySchema },
  async (call) => {
    const app = await appFor(call, "get");
    const record = await app.record();
    const entries = record.history.map(async (entry) => ({
      ...entry,
      isLive: haveSameContent(record, entry.revision, record.revision),
      changes: await visibleOf(call, app, record, entry.changes),
    }));
    return { history: await Promise.all(entries) };
  },
);

const listSchedules = reading(
  {
    id: "listSchedules",
    path: `${path}/schedules`,
    summary: "Schedules and their next firings",
    answer: scheduleListSchema,
  },
  async (call) => {
    const app = await appFor(call, "get");
    const all = (await app.record()).scopes.filter((scope) => isKind(scope, CRON_WORKFLOW));
    const scopes = await allowedOf(all, (scope) => call.rights.onObjects("get", app.id, scope));
    // Read whole, because the time of the last change tells whether a firing was missed.
    const client = app.client.until(call.signal);
    const lists = await Promise.all(
      scopes.map((scope) => client.list({ ...scope, labelSelector: appSelector(app.id) })),
    );
    const crons = lists.flat().filter((cron) => isMemberOf(app.id, cron));
    return { schedules: crons.map((cron) => describeSchedule(cron, client.now())) };
  },
);

export const appEndpoints = [listApps, getApp, getHistory, listSchedules];

/** Of the objects that a record names, those of other namespaces take a right there. */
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

function callsOf(object: KubeObject | undefined): ObjectRef[] {
  const targets = (object ? templateCalls(object) : []).map(({ group, kind, namespace, name }) => ({
    group,
    kind,
    namespace,
    name,
  }));
  return [...new Map(targets.map((target) => [refKey(target), target])).values()];
}

function describeSchedule(cron: KubeObject, now: number): Shape<typeof scheduleSchema> {
  return {
    ...new Schedule(cron, now).state(now, () => Number.POSITIVE_INFINITY),
    schedules: listAt(cron, "spec", "schedules").map(String),
    timezone: textAt(cron, "spec", "timezone"),
    suspended: valueAt(cron, "spec", "suspend") === true,
    lastAt: textAt(cron, "status", "lastScheduledTime"),
  };
}
