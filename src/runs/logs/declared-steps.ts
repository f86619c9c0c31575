import { nodesOf } from "../../argo/nodes.ts";
import { nodeResultOf } from "../../argo/run-result.ts";
import { fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { effectiveSpec } from "../workflow.ts";

// Argo lists a step only once it has reached it. The run's templates tell which steps may still come.

/** A template, and the start of the keys in `status.storedTemplates` of those that it can call by name. */
interface Scoped {
  readonly template: unknown;
  readonly scope?: string;
}

/** Templates that call each other can make a tree of any size. */
const MOST_VISITS = 10_000;

/** Returns false only if no step of this name can still be reached. `ended` holds the ids of the steps that have ended. */
export function mayReach(workflow: KubeObject, name: string, ended: ReadonlySet<string>): boolean {
  const spec = effectiveSpec(workflow);
  const root = nodesOf(workflow)[workflow.metadata.name];
  const hooks = Object.values(fieldsAt(spec, "hooks"));
  // Argo names the entrypoint and the hooks itself.
  if (!root || name === root.templateName || /(^|\.)(onExit$|hooks\.)/.test(name)) return true;
  let visits = 0;
  const declares = (call: unknown, caller: string | undefined, prefix: string): boolean => {
    const { template, scope } = resolve(workflow, call, caller);
    if (template === undefined || visits++ > MOST_VISITS || prefix.length > 2000) return true;
    if (listAt(template, "containerSet", "containers").some((each) => textAt(each, "name") === name)) return true;
    return callsOf(template).some((inner) => {
      const id = prefix + textAt(inner, "name");
      const hasOwnHooks = hooksOf(inner).some((hook) => declares(hook, scope, `${id}.hook/`));
      return hasOwnHooks || (!ended.has(id) && (textAt(inner, "name") === name || declares(inner, scope, `${id}/`)));
    });
  };
  const onExit = textAt(spec, "onExit");
  return (
    (!nodeResultOf(workflow, root) && declares({ template: textAt(spec, "entrypoint") }, undefined, "")) ||
    (onExit !== undefined && declares({ template: onExit }, undefined, "onExit/")) ||
    hooks.some((hook) => declares(hook, undefined, "hook/"))
  );
}

/** Returns whether the entrypoint itself has a step of this name, whose id is then that name. */
export function isTopLevel(workflow: KubeObject, name: string): boolean {
  const { template } = resolve(workflow, { template: textAt(effectiveSpec(workflow), "entrypoint") }, undefined);
  return callsOf(template).some((call) => textAt(call, "name") === name);
}

function callsOf(template: unknown): readonly unknown[] {
  return [...listAt(template, "steps").flat(), ...listAt(template, "dag", "tasks")];
}

function hooksOf(call: unknown): readonly unknown[] {
  const onExit = textAt(call, "onExit");
  return [...Object.values(fieldsAt(call, "hooks")), ...(onExit ? [{ template: onExit }] : [])];
}

/** The template is undefined if Argo has not stored it yet, or its name comes from a variable. */
function resolve(workflow: KubeObject, call: unknown, caller: string | undefined): Scoped {
  const inline = valueAt(call, "inline");
  if (inline) return { template: inline, scope: caller };
  const ref = valueAt(call, "templateRef");
  const scope = ref ? `${valueAt(ref, "clusterScope") ? "cluster" : "namespaced"}/${textAt(ref, "name")}/` : caller;
  const name = textAt(ref ?? call, "template");
  if (scope) return { template: valueAt(workflow, "status", "storedTemplates", scope + name), scope };
  return { template: listAt(effectiveSpec(workflow), "templates").find((each) => textAt(each, "name") === name) };
}
