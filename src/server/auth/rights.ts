import { ARGO_GROUP } from "../../argo/kinds.ts";
import type { Discovery } from "../../kube/discovery.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import type { ObjectRef } from "../../model/object.ts";
import { originsOf, type Run } from "../../runs/run.ts";
import { type AppId, recordName } from "../../state/ownership.ts";
import { HttpError } from "../http/http-error.ts";
import type { Access } from "./reviews.ts";

// A caller has a right through either an RBAC rule on the group below, which grants nothing in kubectl, or the ordinary
// right to do the same with kubectl.

const RIGHTS_GROUP = "millrace.dev";
export const APP_VERBS = ["get", "plan", "logs", "sync", "pause", "rollback"] as const;
export const RUN_VERBS = ["get", "logs", "launch", "override", "approve", "cancel"] as const;
export const SOURCE_VERBS = ["get", "launch", "override"] as const;
export type AppVerb = (typeof APP_VERBS)[number];
export type RunVerb = (typeof RUN_VERBS)[number];

/** A template or a schedule, with the namespace that its runs go to. */
export type SourceRef = Pick<ObjectRef, "kind" | "namespace" | "name">;

const SOURCE_RESOURCES: Readonly<Record<string, string>> = {
  WorkflowTemplate: "templates",
  ClusterWorkflowTemplate: "clustertemplates",
  CronWorkflow: "schedules",
};
const READ = ["list", "get"];
const WRITE = ["patch", "update"];

type Resource = Omit<Access, "verb">;

/** Decides what one caller may do. */
export class Rights {
  readonly #user: string;
  readonly #may: (access: Access) => Promise<boolean>;
  readonly #discovery: Pick<Discovery, "resource">;

  constructor(user: string, may: (access: Access) => Promise<boolean>, discovery: Pick<Discovery, "resource">) {
    this.#user = user;
    this.#may = may;
    this.#discovery = discovery;
  }

  /** Pass `namespace` to ask about the app's pods outside its own namespace. */
  async onApp(verb: AppVerb, app: AppId, namespace = app.namespace): Promise<boolean> {
    if (await this.#anyVerb([verb], appIn(namespace, app))) return true;
    if (verb === "logs") return (await this.#mayReadPodLogs(namespace)) && this.onApp("get", app);
    const record = { group: "", resource: "configmaps", namespace: app.namespace, name: recordName(app) };
    return this.#anyVerb(verb === "get" || verb === "plan" ? READ : WRITE, record);
  }

  /** Returns whether the caller may see the app's objects of one kind and namespace. */
  async onObjects(verb: "get" | "plan", app: AppId, scope: Omit<ObjectRef, "name">): Promise<boolean> {
    const { group, kind, namespace } = scope;
    if (await this.#anyVerb([verb], appIn(namespace || app.namespace, app))) return true;
    const found = await this.#discovery.resource({ group, kind }).catch(ignoreUnknownKind);
    return found !== undefined && this.#anyVerb(READ, { group, resource: found.plural, namespace });
  }

  async onSource(verb: (typeof SOURCE_VERBS)[number], source: SourceRef): Promise<boolean> {
    const { kind, name, namespace } = source;
    if (await this.#anyVerb([verb], ruleOn(source))) return true;
    if (verb !== "get") return this.#anyVerb(["create"], workflowsIn(namespace));
    const ownNamespace = kind === "ClusterWorkflowTemplate" ? "" : namespace;
    return this.#anyVerb(READ, {
      group: ARGO_GROUP,
      resource: `${kind.toLowerCase()}s`,
      namespace: ownNamespace,
      name,
    });
  }

  /** Returns whether a list may show the run. It ignores the run's name, so a list needs few reviews. */
  async mayListRun(run: Run): Promise<boolean> {
    return (await this.#mayListRuns(run.namespace)) || this.#anyResource("get", rulesOn(run));
  }

  async onRun(verb: RunVerb, run: Run): Promise<boolean> {
    const workflow = { ...workflowsIn(run.namespace), name: run.name };
    const startsRun = verb === "launch" || verb === "override";
    // A schedule may give its runs more than the template does, so repeating one takes a right on the schedule.
    if (await this.#anyResource(verb, rulesOn(run).slice(0, startsRun ? 1 : undefined))) return true;
    if (verb === "get") return this.#anyVerb(READ, workflow);
    if (verb === "approve" || verb === "cancel") return this.#anyVerb(WRITE, workflow);
    const hasOrdinary = startsRun
      ? this.#anyVerb(["create"], workflowsIn(run.namespace))
      : this.#mayReadPodLogs(run.namespace);
    return (await hasOrdinary) && this.onRun("get", run);
  }

  /** Returns whether the caller may learn that a run does not exist in the namespace. */
  async maySeeMissingRuns(namespace: string): Promise<boolean> {
    return (await this.#mayListRuns(namespace)) || this.#anyVerb(["get"], templatesIn(namespace));
  }

  forbidden(what: string): HttpError {
    return new HttpError(403, `${this.#user} may not ${what}.`);
  }

  #mayListRuns(namespace: string): Promise<boolean> {
    return this.#anyVerb(READ, workflowsIn(namespace));
  }

  #mayReadPodLogs(namespace: string): Promise<boolean> {
    return this.#anyVerb(["get"], { group: "", resource: "pods", subresource: "log", namespace });
  }

  async #anyResource(verb: string, resources: readonly Resource[]): Promise<boolean> {
    for (const resource of resources) if (await this.#anyVerb([verb], resource)) return true;
    return false;
  }

  /** Asks about all names first, because that cached result serves a whole list. */
  async #anyVerb(verbs: readonly string[], { name, ...all }: Resource): Promise<boolean> {
    for (const verb of verbs) if (await this.#may({ ...all, verb })) return true;
    for (const verb of name === undefined ? [] : verbs.filter((each) => each !== "list")) {
      if (await this.#may({ ...all, verb, name })) return true;
    }
    return false;
  }
}

function appIn(namespace: string, { name }: AppId): Resource {
  return { group: RIGHTS_GROUP, resource: "apps", namespace, name };
}

function templatesIn(namespace: string): Resource {
  return { group: RIGHTS_GROUP, resource: "templates", namespace };
}

function workflowsIn(namespace: string): Resource {
  return { group: ARGO_GROUP, resource: "workflows", namespace };
}

function ruleOn({ kind, namespace, name }: SourceRef): Resource {
  return { group: RIGHTS_GROUP, resource: SOURCE_RESOURCES[kind] ?? "templates", namespace, name };
}

/** A run without a template, such as a migration, needs a right on all templates. */
function rulesOn(run: Run): readonly Resource[] {
  const rules = originsOf(run).map((origin) => ruleOn({ ...origin, namespace: run.namespace }));
  return rules.length > 0 ? rules : [templatesIn(run.namespace)];
}
