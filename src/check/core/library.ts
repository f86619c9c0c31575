import { type Definition, isCall, type Part, partOf, type Template, withParameters } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type Fields, textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Lookup, namespaceOf, type Target, targetOf } from "./lookup.ts";

/** The templates that one object can call. Every lookup is in that object's namespace, as in a run. */
export interface Library {
  readonly lookup: Lookup;
  /** Returns undefined if the reference has no name, or a variable in its name. */
  targetOf(reference: Part): Target | undefined;
  open(reference: Part | undefined): Definition | undefined;
  /** Returns the template that a step, task or hook in `owner` runs, if that can be known. */
  calleeOf(owner: Definition, caller: Part): Template | undefined;
  isInCommit(definition: Definition): boolean;
}

export function libraryOf(root: Definition, lookup: Lookup, define: (object: KubeObject) => Definition): Library {
  const targets = new Map<Definition, Target>();
  const opened = new Map<Fields, Definition | undefined>();
  const find = (target?: Target): Definition | undefined => {
    const found = target && lookup.find(target);
    if (!target || typeof found !== "object") return undefined;
    const definition = found === root.object ? root : define(found);
    targets.set(definition, target);
    return definition;
  };
  const library: Library = {
    lookup,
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
      return target !== undefined && lookup.inCommit(target);
    },
  };
  return library;
}
