import { ARGO_GROUP } from "../../argo/kinds.ts";
import type { Discovery } from "../../kube/discovery.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import type { ObjectRef } from "../../model/object.ts";
import { originsOf, type Run } from "../../runs/run.ts";
import { type AppId, recordName } from "../../state/ownership.ts";
import { HttpError } from "../http/http-error.ts";
import type { Access } from "./reviews.ts";

// Each right is met in two ways: by a rule on the group below, which exists only in RBAC and so gives nothing in
// kubectl, or by the ordinary right to do the same with kubectl.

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

type Subject = Omit<Access, "verb">;

/** What one caller may do. */
export class Rights {
  readonly #user: string;
  readonly #may: (access: Access) => Promise<boolean>;
  readonly #discovery: Pick<Discovery, "resource">;

  constructor(user: string, may: (access: Access) => Promise<boolean>, discovery: Pick<Discovery, "resource">) {
    this.#user = user;
    this.#may = may;
    this.#discovery = discovery;
  }

  /** `namespace` is another one than the app's own for its pods there. */
  async onApp(verb: AppVerb, app: AppId, namespace = app.namespace): Promise<boolean> {
    if (await this.#any([verb], appIn(namespace, app))) return true;
    if (verb === "logs") return (await this.#readsPodLogs(namespace)) && this.onApp("get", app);
    const record = { group: "", resource: "configmaps", namespace: app.namespace, name: recordName(app) };
    return this.#any(verb === "get" || verb === "plan" ? READ : WRITE, record);
  }

  /** Whether the app's objects of one kind and namespace may be shown. */
  async onObjects(verb: "get" | "plan", app: AppId, scope: Omit<ObjectRef, "name">): Promise<boolean> {
    const { group, kind, namespace } = scope;
    if (await this.#any([verb], appIn(namespace || app.namespace, app))) return true;
    const found = await this.#discovery.resource({ group, kind }).catch(ignoreUnknownKind);
    return found !== undefined && this.#any(READ, { group, resource: found.plural, namespace });
  }

  async onSource(verb: (typeof SOURCE_VERBS)[number], source: SourceRef): Promise<boolean> {
    const { kind, name, namespace } = source;
    if (await this.#any([verb], ruleOn(source))) return true;
    if (verb !== "get") return this.#any(["create"], workflowsIn(namespace));
    const home = kind === "ClusterWorkflowTemplate" ? "" : namespace;
    return this.#any(READ, { group: ARGO_GROUP, resource: `${kind.toLowerCase()}s`, namespace: home, name });
  }

  /** Asks nothing about the single run, so a list costs no review for each. */
  async listsRun(run: Run): Promise<boolean> {
    return (await this.#listsRuns(run.namespace)) || this.#anyOf("get", rulesOn(run));
  }

  async onRun(verb: RunVerb, run: Run): Promise<boolean> {
    const workflow = { ...workflowsIn(run.namespace), name: run.name };
    const startsRun = verb === "launch" || verb === "override";
    // A schedule may give its runs more than the template does, so repeating one takes a right on the schedule.
    if (await this.#anyOf(verb, rulesOn(run).slice(0, startsRun ? 1 : undefined))) return true;
    if (verb === "get") return this.#any(READ, workflow);
    if (verb === "approve" || verb === "cancel") return this.#any(WRITE, workflow);
    const hasOrdinary = startsRun
      ? this.#any(["create"], workflowsIn(run.namespace))
      : this.#readsPodLogs(run.namespace);
    return (await hasOrdinary) && this.onRun("get", run);
  }

  /** Whether the caller may learn that a namespace has no run of some name. */
  async knowsRuns(namespace: string): Promise<boolean> {
    return (await this.#listsRuns(namespace)) || this.#any(["get"], templatesIn(namespace));
  }

  refusal(what: string): HttpError {
    return new HttpError(403, `${this.#user} may not ${what}.`);
  }

  #listsRuns(namespace: string): Promise<boolean> {
    return this.#any(READ, workflowsIn(namespace));
  }

  #readsPodLogs(namespace: string): Promise<boolean> {
    return this.#any(["get"], { group: "", resource: "pods", subresource: "log", namespace });
  }

  async #anyOf(verb: string, subjects: readonly Subject[]): Promise<boolean> {
    for (const subject of subjects) if (await this.#any([verb], subject)) return true;
    return false;
  }

  /** A right on all names is asked for first, because that answer serves a whole list. */
  async #any(verbs: readonly string[], { name, ...all }: Subject): Promise<boolean> {
    for (const verb of verbs) if (await this.#may({ ...all, verb })) return true;
    for (const verb of name === undefined ? [] : verbs.filter((each) => each !== "list")) {
      if (await this.#may({ ...all, verb, name })) return true;
    }
    return false;
  }
}

function appIn(namespace: string, { name }: AppId): Subject {
  return { group: RIGHTS_GROUP, resource: "apps", namespace, name };
}

function templatesIn(namespace: string): Subject {
  return { group: RIGHTS_GROUP, resource: "templates", namespace };
}

function workflowsIn(namespace: string): Subject {
  return { group: ARGO_GROUP, resource: "workflows", namespace };
}

function ruleOn({ kind, namespace, name }: SourceRef): Subject {
  return { group: RIGHTS_GROUP, resource: SOURCE_RESOURCES[kind] ?? "templates", namespace, name };
}

/** A run of no template, such as a migration, takes a right on all of them. */
function rulesOn(run: Run): readonly Subject[] {
  const rules = originsOf(run).map((origin) => ruleOn({ ...origin, namespace: run.namespace }));
  return rules.length > 0 ? rules : [templatesIn(run.namespace)];
}
