import { type Definition, isCall, type Part, partOf, type Template, withParameters } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type Fields, textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { namespaceOf, type Target, targetOf, type World } from "./world.ts";

/** The templates that one object can call. Every lookup is in that object's namespace, as in a run. */
export interface Library {
  readonly world: World;
  /** Undefined if the reference has no name, or a variable in it. */
  targetOf(reference: Part): Target | undefined;
  open(reference: Part | undefined): Definition | undefined;
  /** What a step, task or hook in `owner` runs, if that can be known. */
  calleeOf(owner: Definition, caller: Part): Template | undefined;
  isInCommit(definition: Definition): boolean;
}

export function libraryOf(root: Definition, world: World, define: (object: KubeObject) => Definition): Library {
  const targets = new Map<Definition, Target>();
  const opened = new Map<Fields, Definition | undefined>();
  const find = (target?: Target): Definition | undefined => {
    const found = target && world.find(target);
    if (!target || typeof found !== "object") return undefined;
    const definition = found === root.object ? root : define(found);
    targets.set(definition, target);
    return definition;
  };
  const library: Library = {
    world,
    targetOf({ fields }) {
      const name = textAt(fields, "name");
      if (!name || hasTag(name)) return undefined;
      return targetOf(name, namespaceOf(root.object), fields.clusterScope === true);
    },
    open(reference) {
      if (!reference) return undefined;
      if (!opened.has(reference.fields)) opened.set(reference.fields, find(library.targetOf(reference)));
      return opened.get(reference.fields);
    },
    calleeOf(owner, caller) {
      if (isCall(caller) && caller.inline) return caller.inline;
      const reference = partOf(caller, "templateRef");
      const name = withParameters(root, textAt((reference ?? caller).fields, "template"));
      return name ? (reference ? library.open(reference) : owner)?.named.get(name) : undefined;
    },
    isInCommit(definition) {
      const target = targets.get(definition);
      return target !== undefined && world.inCommit(target);
    },
  };
  return library;
}
