import { z } from "zod";
import { ARGO_GROUP } from "../../argo/kinds.ts";
import { descriptorOf } from "../../awx/model/descriptor.ts";
import { memoize } from "../../lib/memoize.ts";
import type { KubeObject } from "../../model/object.ts";
import { describeInputs } from "../../runs/actions/inputs.ts";
import { launch } from "../../runs/actions/launch.ts";
import { findSource, type Source } from "../../runs/actions/source.ts";
import { summarise } from "../../runs/run.ts";
import { ARGO_PREFIX } from "../../runs/workflow.ts";
import { isMemberOf, REVISION_ANNOTATION } from "../../state/ownership.ts";
import { action, type Call, read } from "../api/endpoint.ts";
import { allowedOf, appsNamed, firstAllowed, unreadable } from "../api/lookup.ts";
import { SOURCE_VERBS, type SourceRef } from "../auth/rights.ts";
import { HttpError } from "../http/http-error.ts";
import { limitSchema, optionalText } from "../schemas/common.ts";
import { runSchema } from "../schemas/runs.ts";
import { sourceKindSchema, type Template, templateDetailSchema, templateListSchema } from "../schemas/templates.ts";
import type { ServedApp } from "../view/served-app.ts";

const path = "/templates/{namespace}/{name}";
const kind = sourceKindSchema.default("WorkflowTemplate");
const entrypoint = z.string().min(1).optional().describe("Another than the template's own takes the right `override`");

const listTemplates = read(
  {
    id: "listTemplates",
    path: "/templates",
    summary: "The templates and schedules that the caller may see",
    query: z.strictObject({
      app: optionalText,
      search: optionalText.describe("Part of a name or title"),
      limit: limitSchema,
    }),
    response: templateListSchema,
  },
  async (call, { app, search = "", limit }) => {
    const apps = appsNamed(call, app);
    const isComplete = await call.view.loadSources(apps);
    const found = apps
      .flatMap((each) => each.sources().map((object) => describe(each, object)))
      .filter(({ name, title = "" }) => `${name} ${title}`.toLowerCase().includes(search.toLowerCase()))
      .sort((one, other) => one.name.localeCompare(other.name));
    const { items, more } = await firstAllowed(found, (template) => call.rights.onSource("get", template), limit);
    return { templates: items, more, partial: !isComplete };
  },
);

const getTemplate = read(
  {
    id: "getTemplate",
    path,
    summary: "A template or schedule, and what a launch of it takes",
    query: z.strictObject({ kind, entrypoint }),
    response: templateDetailSchema,
  },
  async (call, query) => {
    const ref = { ...call.ref, kind: query.kind };
    const allowed = await allowedOf(SOURCE_VERBS, (verb) => call.rights.onSource(verb, ref));
    if (!allowed.includes("get")) throw call.rights.forbidden(`see ${describeSource(ref)}`);
    const { app, source } = await sourceOf(call, ref);
    const { awx: form, ...inputs } = describeInputs(source, query.entrypoint);
    return { ...describe(app, source.object), namespace: ref.namespace, ...inputs, form, allowed };
  },
);

const launchTemplate = action(
  {
    id: "launch",
    path: `${path}/launch`,
    summary: "Starts a run",
    status: 201,
    query: z.strictObject({ kind }),
    body: z.strictObject({
      values: z.record(z.string(), z.unknown()).optional().describe("Parameters, or answers to the survey"),
      entrypoint,
    }),
    response: runSchema,
  },
  async (call, { values = {}, entrypoint: chosen }, query) => {
    const { rights, user, signal } = call;
    const ref = { ...call.ref, kind: query.kind };
    call.audit({ kind: ref.kind });
    if (!(await rights.onSource("launch", ref))) throw rights.forbidden(`launch ${describeSource(ref)}`);
    const { app, source } = await sourceOf(call, ref);
    // Another entrypoint could skip an approval.
    if (chosen && !(await rights.onSource("override", ref)) && chosen !== describeInputs(source).entrypoint) {
      throw rights.forbidden(`choose an entrypoint of ${describeSource(ref)}`);
    }
    const workflow = await launch(app.client, { source, values, entrypoint: chosen, user: user.name }, signal);
    call.audit({ run: workflow.metadata.name, entrypoint: chosen });
    call.view.noteRun(app, workflow);
    return app.trace(summarise(workflow));
  },
);

export const templateEndpoints = [listTemplates, getTemplate, launchTemplate];

async function sourceOf({ view, signal }: Call, ref: SourceRef): Promise<{ app: ServedApp; source: Source }> {
  const { apps, isComplete } = await view.appsIn(ref.namespace);
  const ownNamespace = ref.kind === "ClusterWorkflowTemplate" ? "" : ref.namespace;
  const app = apps.find((each) => each.member({ ...ref, group: ARGO_GROUP, namespace: ownNamespace }));
  const source = app && (await findSource(app.client.until(signal), ref.namespace, `${ref.kind}/${ref.name}`));
  if (app && source?.object.metadata.name === ref.name && isMemberOf(app.id, source.object)) return { app, source };
  if (!app && !isComplete) throw unreadable("templates", ref.namespace);
  throw new HttpError(404, `No app of this service has ${describeSource(ref)}.`);
}

const titlesOf = memoize((object: KubeObject): Pick<Template, "title" | "description"> => {
  const { annotations = {} } = object.metadata;
  const awx = descriptorOf(object);
  return {
    title: awx?.name ?? annotations[`${ARGO_PREFIX}title`],
    description: awx?.description ?? annotations[`${ARGO_PREFIX}description`],
  };
});

function describe(app: ServedApp, object: KubeObject): Template {
  const { name, namespace = app.id.namespace, annotations } = object.metadata;
  const revision = annotations?.[REVISION_ANNOTATION];
  return { kind: sourceKindSchema.parse(object.kind), namespace, name, app: app.id, revision, ...titlesOf(object) };
}

function describeSource({ kind, namespace, name }: SourceRef): string {
  return `${kind} ${name} for namespace ${namespace}`;
}
