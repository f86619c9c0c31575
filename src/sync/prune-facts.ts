import pLimit from "p-limit";
import { CLUSTER_WORKFLOW_TEMPLATE, CRON_WORKFLOW, isTemplate, WORKFLOW, WORKFLOW_TEMPLATE } from "../argo/kinds.ts";
import type { Collection, KubeClient } from "../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind, messageOf } from "../kube/errors.ts";
import { without } from "../kube/fields.ts";
import { CRD, isKind } from "../kube/kinds.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../kube/object.ts";
import { containerIds, definedKind } from "../plan/containers.ts";
import { groupBy } from "../plan/graph.ts";
import type { PruneFacts } from "../plan/prune.ts";
import type { AppContext } from "./context.ts";

export const NO_FACTS: PruneFacts = { callers: [], callersUnknown: new Map(), contents: new Map(), claimed: new Map() };

/** Always read afresh: a deletion must not rest on a watch that may have stalled. */
export async function readPruneFacts(context: AppContext, leaving: readonly KubeObject[]): Promise<PruneFacts> {
  if (leaving.length === 0) return NO_FACTS;
  const { client, neighbours } = context;
  const containers = leaving.filter((object) => containerIds(object).length > 0);
  const [callers, contents, claimed] = await Promise.all([
    readCallers(context, leaving.filter(isTemplate)),
    pLimit(2).map(
      containers,
      async (object) => [keyOf(object), await readContents(client, object).catch(messageOf)] as const,
    ),
    neighbours?.claims(leaving),
  ]);
  return { ...callers, contents: new Map(contents), claimed: claimed ?? new Map() };
}

async function readCallers(
  context: AppContext,
  templates: readonly KubeObject[],
): Promise<Pick<PruneFacts, "callers" | "callersUnknown">> {
  if (templates.length === 0) return NO_FACTS;
  const { app, client } = context;
  const callersUnknown = new Map<ObjectKey, string>();
  const byNamespace = groupBy(templates, ({ metadata }) => [metadata.namespace]);
  const lists = await Promise.all([
    client.list(CLUSTER_WORKFLOW_TEMPLATE).catch(ignoreStatus(403)).catch(ignoreUnknownKind),
    ...[...byNamespace].map(([namespace, inNamespace]) =>
      callersIn(context, namespace).catch((error) => {
        if (!hasStatus(error, 403)) throw error;
        for (const template of inNamespace) callersUnknown.set(keyOf(template), error.message);
        // Even with consent, what can be seen still counts.
        return namespace ? [] : callersIn(context, app.namespace).catch(ignoreStatus(403));
      }),
    ),
  ]);
  return { callers: lists.flatMap((list) => list ?? []), callersUnknown };
}

async function callersIn(
  { client, members }: AppContext,
  namespace: string | undefined,
): Promise<readonly KubeObject[]> {
  const unfinished = { ...WORKFLOW, labelSelector: "workflows.argoproj.io/completed!=true" };
  const lean = (item: KubeObject): KubeObject => {
    const member = members.objects.get(keyOf(item));
    const isSame = member !== undefined && member.metadata.resourceVersion === item.metadata.resourceVersion;
    return isSame ? member : { ...item, metadata: without(item.metadata, ["managedFields"]) };
  };
  const collect = async (collection: Collection): Promise<KubeObject[]> => {
    const callers: KubeObject[] = [];
    // Page by page, keeping no second copy and no field lists, since a namespace may hold thousands.
    for await (const { items } of client.pages({ ...collection, namespace })) {
      callers.push(...items.map(lean));
    }
    return callers;
  };
  const kinds = [WORKFLOW_TEMPLATE, CRON_WORKFLOW, unfinished];
  const lists = await Promise.all(kinds.map((kind) => collect(kind).catch(ignoreUnknownKind)));
  return lists.flatMap((list) => list ?? []);
}

async function readContents(client: KubeClient, container: KubeObject): Promise<readonly KubeObject[]> {
  if (isKind(container, CRD)) return client.list({ ...definedKind(container), metadataOnly: true });
  const { resources, unavailable } = await client.discovery.survey();
  if (unavailable.length > 0) throw new Error(`${unavailable.join(", ")} did not answer`);
  const lists = await pLimit(8).map(
    resources.filter(({ kind, namespaced, verbs }) => namespaced && kind !== "Event" && verbs.includes("delete")),
    (resource) => client.list({ ...resource, namespace: container.metadata.name, metadataOnly: true }, { attempts: 2 }),
  );
  return lists.flat();
}
