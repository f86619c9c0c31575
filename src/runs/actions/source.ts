import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import { templateReferences } from "../../argo/references.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { describeObject, describeRef, type KubeObject } from "../../model/object.ts";
import { RunError } from "../run-error.ts";
import { awxNameOf, findByAwxName } from "./awx-source.ts";

/** What a run is started from. */
export interface Source {
  /** Where the run goes. */
  readonly namespace: string;
  /** A WorkflowTemplate, ClusterWorkflowTemplate or CronWorkflow. */
  readonly object: KubeObject;
  /** The template that a schedule refers to. */
  readonly template?: KubeObject;
}

/** In the order in which a bare name is looked for. */
const SPELLINGS: Readonly<Record<string, RegExp>> = {
  WorkflowTemplate: /^(workflowtemplate|wftmpl|template)s?$/i,
  ClusterWorkflowTemplate: /^(clusterworkflowtemplate|clusterwftmpl|cwft)s?$/i,
  CronWorkflow: /^(cronworkflow|cronwf|cwf|cron|schedule)s?$/i,
};

/** `wanted` is a name, `KIND/NAME`, or the AWX name of a workflow or job template. */
export async function findSource(client: KubeClient, namespace: string, wanted: string): Promise<Source> {
  // Most AWX names could be no object's, and the rest are as a rule their own object's.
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
  const { kinds, name } = parseWanted(wanted);
  for (const kind of kinds) {
    const reading = client.get({ apiVersion: ARGO_API_VERSION, kind, namespace, name });
    // Few users may read the other kinds, and a slip in a name should not be blamed on that.
    const object = await (kind === kinds[0] ? reading : reading.catch(ignoreStatus(403)));
    if (object) return { namespace, object, template: await scheduledTemplate(client, object) };
  }
  const hint = didYouMean(name, await namesOf(client, namespace, kinds));
  const what = kinds.length === 1 ? kinds[0] : "template or schedule";
  throw new RunError("not-found", `There is no ${what} "${name}" for namespace ${namespace}.${hint}`);
}

function parseWanted(wanted: string): { kinds: string[]; name: string } {
  const slash = wanted.indexOf("/");
  const kinds = Object.keys(SPELLINGS).filter((kind) => slash < 0 || SPELLINGS[kind]?.test(wanted.slice(0, slash)));
  if (kinds.length > 0) return { kinds, name: wanted.slice(slash + 1) };
  const choices = Object.keys(SPELLINGS).map((kind) => `${kind.toLowerCase()}/NAME`);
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
