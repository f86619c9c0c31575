import { WORKFLOW } from "../argo/kinds.ts";
import { templateReferences } from "../argo/references.ts";
import type { KubeClient, Target } from "../kube/client.ts";
import { ignoreStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { isKind } from "../model/kinds.ts";
import type { KubeObject } from "../model/object.ts";
import { APP_LABEL, type AppId, isMemberOf, RUN_ANNOTATION } from "../state/ownership.ts";

const LONGEST_OWNER_CHAIN = 8;

/** Pod templates carry no mark, so a pod is the app's if its owners lead to a member, or to a run of one. */
export function podSelector(client: KubeClient, app: AppId): (pod: KubeObject) => Promise<boolean> {
  const known = new Map<string, Promise<boolean>>();
  const leadsHome = async (object: KubeObject | undefined, depth: number): Promise<boolean> => {
    if (!object || depth > LONGEST_OWNER_CHAIN) return false;
    if (isMemberOf(app, object) || isHook(app, object)) return true;
    const verdicts = originsOf(object).map((target) => {
      // The depth is part of the key, so that owners in a ring cannot wait for each other.
      const key = `${depth} ${JSON.stringify(target)}`;
      const verdict = known.get(key) ?? read(client, target).then((owner) => leadsHome(owner, depth + 1));
      known.set(key, verdict);
      verdict.catch(() => known.delete(key));
      return verdict;
    });
    return (await Promise.all(verdicts)).includes(true);
  };
  return (pod) => leadsHome(pod, 0);
}

function isHook(app: AppId, { kind, metadata }: KubeObject): boolean {
  return kind === "Workflow" && metadata.labels?.[APP_LABEL] === app.name && !!metadata.annotations?.[RUN_ANNOTATION];
}

function originsOf(object: KubeObject): readonly Target[] {
  const { namespace, ownerReferences = [] } = object.metadata;
  const references = isKind(object, WORKFLOW) ? templateReferences(object) : [];
  return [
    ...ownerReferences.map(({ apiVersion, kind, name, uid }) => ({ apiVersion, kind, namespace, name, uid })),
    ...references.filter(({ template }) => template === undefined).map(({ target }) => target),
  ];
}

function read(client: KubeClient, target: Target): Promise<KubeObject | undefined> {
  return client.get(target).catch(ignoreStatus(403)).catch(ignoreUnknownKind);
}
