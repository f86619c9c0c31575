import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import { templateReferences } from "../../argo/references.ts";
import { KIND_LABEL, TITLE_ANNOTATION } from "../../awx/model/descriptor.ts";
import { slugOf } from "../../awx/model/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { describeObject, describeRef, type KubeObject } from "../../model/object.ts";
import type { Values } from "../values.ts";
import { RunError } from "../workflow.ts";

/** The template or schedule that a run is started from. */
export interface Source {
  /** The namespace of the new run. */
  readonly namespace: string;
  /** A WorkflowTemplate, ClusterWorkflowTemplate or CronWorkflow. */
  readonly object: KubeObject;
  /** The template that a schedule refers to. */
  readonly template?: KubeObject;
}

export interface Launch {
  readonly source: Source;
  readonly values: Values;
  readonly entrypoint?: string;
  readonly user: string;
}

const TEMPLATES = { apiVersion: ARGO_API_VERSION, kind: "WorkflowTemplate" } as const;

/** The kinds that can run, in the order in which a name without a kind is looked up. */
const KIND_ALIASES: Readonly<Record<string, RegExp>> = {
  WorkflowTemplate: /^(workflowtemplate|wftmpl|template)s?$/i,
  ClusterWorkflowTemplate: /^(clusterworkflowtemplate|clusterwftmpl|cwft)s?$/i,
  CronWorkflow: /^(cronworkflow|cronwf|cwf|cron|schedule)s?$/i,
};

/** `wanted` is a name, `KIND/NAME`, or the AWX name of a workflow or job template. */
export async function findSource(client: KubeClient, namespace: string, wanted: string): Promise<Source> {
  // Most AWX names are not valid object names. The rest usually equal the name of their own object.
  const mayBeObject = /^(\w+\/)?[a-z0-9][-a-z0-9.]*$/.test(wanted);
  const byAwxName = async (): Promise<Source | undefined> => {
    const object = await findByAwxName(client, namespace, wanted);
    return object && { namespace, object };
  };
  if (!mayBeObject) return (await byAwxName()) ?? findObject(client, namespace, wanted);
  return findObject(client, namespace, wanted).catch(
    async (error) => (error instanceof RunError && (await byAwxName())) || Promise.reject(error),
  );
}

async function findObject(client: KubeClient, namespace: string, wanted: string): Promise<Source> {
  const { kinds, name } = parseKindAndName(wanted);
  for (const kind of kinds) {
    const reading = client.get({ apiVersion: ARGO_API_VERSION, kind, namespace, name });
    // Few users may read the other kinds, and a mistyped name should not be reported as forbidden.
    const object = await (kind === kinds[0] ? reading : reading.catch(ignoreStatus(403)));
    if (object) return { namespace, object, template: await scheduledTemplate(client, object) };
  }
  const hint = didYouMean(name, await namesOf(client, namespace, kinds));
  const what = kinds.length === 1 ? kinds[0] : "template or schedule";
  throw new RunError("not-found", `There is no ${what} "${name}" for namespace ${namespace}.${hint}`);
}

function parseKindAndName(wanted: string): { kinds: string[]; name: string } {
  const slash = wanted.indexOf("/");
  const kinds = Object.keys(KIND_ALIASES).filter(
    (kind) => slash < 0 || KIND_ALIASES[kind]?.test(wanted.slice(0, slash)),
  );
  if (kinds.length > 0) return { kinds, name: wanted.slice(slash + 1) };
  const choices = Object.keys(KIND_ALIASES).map((kind) => `${kind.toLowerCase()}/NAME`);
  throw new RunError("invalid", `"${wanted}" names no kind that can run. Use NAME, ${choices.join(", ")}.`);
}

async function scheduledTemplate(client: KubeClient, object: KubeObject): Promise<KubeObject | undefined> {
  const reference = templateReferences(object).find(({ template }) => template === undefined);
  if (object.kind !== "CronWorkflow" || !reference) return undefined;
  const template = await client.get({ ...reference.target, apiVersion: ARGO_API_VERSION });
  if (template) return template;
  throw new RunError(
    "not-found",
    `${describeObject(object)} runs ${describeRef(reference.target)}, which does not exist.`,
  );
}

async function namesOf(client: KubeClient, namespace: string, kinds: readonly string[]): Promise<string[]> {
  const lists = kinds.map((kind) =>
    client.list({ apiVersion: ARGO_API_VERSION, kind, namespace, metadataOnly: true }).catch(ignoreStatus(403)),
  );
  return (await Promise.all(lists)).flatMap((objects = []) =>
    objects.flatMap((object) => [object.metadata.name, awxNameOf(object) ?? []].flat()),
  );
}

function awxNameOf({ metadata: { labels, annotations } }: KubeObject): string | undefined {
  return labels?.[KIND_LABEL] && annotations?.[TITLE_ANNOTATION];
}

async function findByAwxName(client: KubeClient, namespace: string, wanted: string): Promise<KubeObject | undefined> {
  const isWanted = (template: KubeObject): boolean => awxNameOf(template)?.normalize() === wanted.normalize();
  // The default object name is tried first, because a user may be allowed to get it but not to list.
  const bySlug = await client.get({ ...TEMPLATES, namespace, name: slugOf(wanted) }).catch(ignoreStatus(403));
  if (bySlug && isWanted(bySlug)) return bySlug;
  const all = await client
    .list({ ...TEMPLATES, namespace, labelSelector: KIND_LABEL, metadataOnly: true })
    .catch(ignoreStatus(403));
  const [found, ...others] = (all ?? []).filter(isWanted);
  if (!found || others.length === 0) return found && client.get({ ...TEMPLATES, namespace, name: found.metadata.name });
  const choices = [found, ...others].map(({ metadata }) => `${metadata.name} (${metadata.labels?.[KIND_LABEL]})`);
  throw new RunError("invalid", `Several templates are named "${wanted}". Use one of: ${choices.join(", ")}.`);
}
