import pLimit from "p-limit";
import { ARGO_GROUP } from "../../argo/kinds.ts";
import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { abortable } from "../../lib/async.ts";
import { type KubeObject, type ObjectKey, type ObjectRef, refKey, refOf } from "../../model/object.ts";
import { stateOf } from "../../operations/app-state.ts";
import { type Inspection, inspectApp } from "../../operations/inspect.ts";
import { type AppContext, newAppContext } from "../../reconcile/context/context.ts";
import { FollowedHistory } from "../../runs/deleted/followed-history.ts";
import { definitionsOf, type Run, type TracedRun } from "../../runs/run.ts";
import { traceTo } from "../../runs/trace.ts";
import { type OtherApps, RunOwner } from "../../runs/watch/run-owner.ts";
import { type AppId, namespacesOf } from "../../state/ownership.ts";
import type { AppRecord, Scope } from "../../state/record.ts";
import { asHttpError } from "../http/http-error.ts";
import type { appSchema } from "../schemas/apps.ts";
import type { Shape } from "../schemas/common.ts";
import { sourceKindSchema } from "../schemas/templates.ts";

const RECORD_TIMEOUT_MS = 10_000;
const NO_RECORD: AppRecord = { scopes: [], history: [] };
const SOURCE_KINDS: readonly string[] = sourceKindSchema.options;

/** Reads one configured app for the API, and writes nothing. Informers keep whatever it has read current. */
export class ServedApp {
  readonly config: AppConfig;
  readonly id: AppId;
  /** Acts as the app's service account, if it has one. */
  readonly client: KubeClient;
  readonly history: FollowedHistory;
  readonly #context: AppContext;
  readonly #owner: RunOwner;
  readonly #onChange: () => void;
  readonly #mutex = pLimit(1);
  #isFollowing = false;
  #record = NO_RECORD;

  constructor(config: AppConfig, service: KubeClient, others: OtherApps, onChange: () => void, signal: AbortSignal) {
    const { namespace, name, serviceAccount } = config;
    this.config = config;
    this.id = { namespace, name };
    this.client = serviceAccount ? service.asServiceAccount(namespace, serviceAccount) : service;
    this.#context = this.newContext(signal);
    this.history = new FollowedHistory(this.client, this.id, signal);
    const client = this.client.until(signal);
    this.#owner = new RunOwner({ app: this.id, client, others, isDefined: (key) => this.find(key) !== undefined });
    this.#onChange = onChange;
    this.#context.members.onChange(({ isExternal }) => isExternal && onChange());
  }

  newContext(signal: AbortSignal, predict = false): AppContext {
    const settings = { ...this.config, predict };
    return newAppContext({ app: this.id, client: this.client, settings, holder: "the API", report: () => {}, signal });
  }

  async record(): Promise<AppRecord> {
    const { records, signal } = this.#context;
    if (!this.#isFollowing) records.follow(this.#onChange, signal);
    this.#isFollowing = true;
    // Lists read every app's record, and must not hang on one of them.
    this.#record = await abortable(records.read(), AbortSignal.timeout(RECORD_TIMEOUT_MS));
    return this.#record;
  }

  /** Call this after a write, so that the next read need not wait for the watch. */
  forgetRecord(): void {
    this.#context.records.invalidate();
  }

  /** An app whose record cannot be read still appears in lists, with a message that says so. */
  state(): Promise<Shape<typeof appSchema>> {
    return this.record().then(
      (record) => this.stateFrom(record),
      (error) => ({
        ...this.stateFrom(NO_RECORD),
        message: `Its record cannot be read. ${asHttpError(error).message}`,
      }),
    );
  }

  stateFrom(record: AppRecord): Shape<typeof appSchema> {
    const known = [...(record.live ? [record.live] : []), ...record.history];
    const subject = known.find((entry) => entry.revision === record.revision && entry.subject)?.subject;
    return { ...stateOf(this.id, record, this.client.now()), subject, problems: record.status?.problems ?? [] };
  }

  async inspect(): Promise<Pick<Inspection, "objects" | "held" | "drifted">> {
    const { scopes } = await this.record();
    if (!this.#context.records.exists) return { objects: [], held: [], drifted: [] };
    const inspection = await this.#mutex(() => inspectApp(this.#context, false));
    for (const scope of scopes) this.#context.members.follow(scope);
    return inspection;
  }

  /** Loads the templates and schedules, which `sources`, `member` and `claims` answer from. */
  async loadSources(): Promise<void> {
    const { members } = this.#context;
    const scopes = (await this.record()).scopes.filter(isSourceKind);
    await this.#mutex(() => Promise.all(scopes.map((scope) => members.track(scope).then(() => members.follow(scope)))));
  }

  sources(): KubeObject[] {
    return [...this.#context.members.objects.values()].filter((object) => isSourceKind(refOf(object)));
  }

  member(ref: ObjectRef): KubeObject | undefined {
    return this.find(refKey(ref));
  }

  find(key: ObjectKey): KubeObject | undefined {
    return this.#context.members.objects.get(key);
  }

  namespaces(): string[] {
    return namespacesOf(this.id, this.#record.scopes);
  }

  /** The runs of a cluster template may be in any namespace. */
  get hasClusterTemplates(): boolean {
    return this.#record.scopes.some(({ kind }) => kind === "ClusterWorkflowTemplate");
  }

  /** Returns whether the run is this app's, by the leader's rule. It waits only if it must look up another owner. */
  claims(run: Run): boolean | Promise<boolean> {
    const claim = this.#owner.claim(run);
    if (claim instanceof Promise) return claim.then(() => this.claims(run));
    // Anyone may write a mark, so it counts only where the app has runs.
    const isInReach = (): boolean =>
      this.namespaces().includes(run.namespace) || (this.hasClusterTemplates && !run.purpose);
    return claim !== undefined && (claim.member !== undefined || (claim.template !== "" && isInReach()));
  }

  /** The result is for showing. Rights are decided on the run itself, whose `template` is never one that it calls. */
  trace(run: Run): TracedRun & { readonly app: AppId; readonly deleted: boolean } {
    const index = definitionsOf(run).findIndex((definition) => this.member(definition));
    const traced = traceTo(run, { app: this.id, record: this.#record, index }, this.client.now());
    return { ...traced, deleted: run.deleted === true };
  }
}

function isSourceKind({ group, kind }: Scope): boolean {
  return group === ARGO_GROUP && SOURCE_KINDS.includes(kind);
}
