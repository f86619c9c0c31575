import { WORKFLOW } from "../argo/kinds.ts";
import { templateReferences } from "../argo/references.ts";
import type { KubeClient, Target } from "../kube/client.ts";
import { ignoreStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { isKind } from "../model/kinds.ts";
import type { KubeObject } from "../model/object.ts";
import { APP_LABEL, type AppId, isMemberOf, RUN_ANNOTATION } from "../state/ownership.ts";

const MAX_OWNER_DEPTH = 8;

/** Returns a filter for the app's pods. Pods have no app label, so it follows owners to a member or its run. */
export function podSelector(client: KubeClient, app: AppId): (pod: KubeObject) => Promise<boolean> {
  const cache = new Map<string, Promise<boolean>>();
  const belongsToApp = async (object: KubeObject | undefined, depth: number): Promise<boolean> => {
    if (!object || depth > MAX_OWNER_DEPTH) return false;
    if (isMemberOf(app, object) || isHook(app, object)) return true;
    const results = ownersOf(object).map((target) => {
      // The depth is part of the key, so that a cycle of owners cannot deadlock.
      const key = `${depth} ${JSON.stringify(target)}`;
      const result = cache.get(key) ?? read(client, target).then((owner) => belongsToApp(owner, depth + 1));
      cache.set(key, result);
      result.catch(() => cache.delete(key));
      return result;
    });
    return (await Promise.all(results)).includes(true);
  };
  return (pod) => belongsToApp(pod, 0);
}

function isHook(app: AppId, { kind, metadata }: KubeObject): boolean {
  return kind === "Workflow" && metadata.labels?.[APP_LABEL] === app.name && !!metadata.annotations?.[RUN_ANNOTATION];
}

function ownersOf(object: KubeObject): readonly Target[] {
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
