import { CLUSTER_WORKFLOW_TEMPLATE, WORKFLOW_TEMPLATE } from "../argo/kinds.ts";
import { templateReferences } from "../argo/references.ts";
import { fieldsAt, textAt } from "../kube/fields.ts";
import { memoize } from "../kube/memo.ts";
import { type KubeObject, keyOf, type ObjectKey, refKey } from "../kube/object.ts";
import { closure } from "./graph.ts";

const NO_NAMESPACE = refKey({ ...WORKFLOW_TEMPLATE, namespace: "", name: "" });

export const calledTemplates = memoize((object: KubeObject): readonly ObjectKey[] => [
  ...new Set(templateReferences(object).map(({ target }) => refKey(target))),
]);

/** For each template that is called, one of its callers. A running Workflow re-reads what it calls. */
export function templateUsers(callers: readonly KubeObject[]): ReadonlyMap<ObjectKey, KubeObject> {
  const clusterTemplates = new Map(
    callers.filter(({ kind }) => kind === CLUSTER_WORKFLOW_TEMPLATE.kind).map((object) => [keyOf(object), object]),
  );
  const users = new Map<ObjectKey, KubeObject>();
  for (const caller of callers.filter(isAlive)) {
    // A namespaced template that a cluster template calls is looked for where the run is.
    const here = refKey({ ...WORKFLOW_TEMPLATE, namespace: caller.metadata.namespace ?? "", name: "" });
    const throughCluster = (key: ObjectKey): readonly ObjectKey[] => {
      const template = clusterTemplates.get(key);
      return template ? callsOf(template).map((called) => called.replace(NO_NAMESPACE, here)) : [];
    };
    for (const key of closure(callsOf(caller), throughCluster)) if (key !== keyOf(caller)) users.set(key, caller);
  }
  return users;
}

function isAlive(caller: KubeObject): boolean {
  const isFinished =
    caller.kind === "Workflow" && /^(Succeeded|Failed|Error)$/.test(textAt(caller, "status", "phase") ?? "");
  return !isFinished && !caller.metadata.deletionTimestamp;
}

/** A run also lists what it has resolved, which covers names that parameters filled in. */
const callsOf = memoize((caller: KubeObject): readonly ObjectKey[] => {
  const storedSpec = { ...caller, spec: fieldsAt(caller, "status", "storedWorkflowTemplateSpec") };
  const resolved = Object.keys(fieldsAt(caller, "status", "storedTemplates")).map((id) => {
    const [scope, name = ""] = id.split("/");
    return scope === "cluster"
      ? refKey({ ...CLUSTER_WORKFLOW_TEMPLATE, namespace: "", name })
      : refKey({
          ...WORKFLOW_TEMPLATE,
          namespace: caller.metadata.namespace ?? "",
          name: scope === "namespaced" ? name : "",
        });
  });
  return [...calledTemplates(caller), ...calledTemplates(storedSpec), ...resolved];
});
