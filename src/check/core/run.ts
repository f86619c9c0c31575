import {
  type Call,
  type Definition,
  hooksOf,
  isCall,
  isSet,
  itemsOf,
  type NamedPart,
  type Part,
  partOf,
  type Template,
} from "../../argo/definition.ts";
import { type FieldPath, textAt } from "../../lib/fields.ts";
import type { Library } from "./library.ts";

/** The templates that a run can reach, each with the path in the checked object that leads to it. */
interface Reach {
  readonly templates: ReadonlyMap<Template, FieldPath>;
  /** The templates that a step or task calls. */
  readonly called: ReadonlySet<Template>;
  /** This is false if any of them calls a template that cannot be known. */
  readonly complete: boolean;
}

/** What a run of one object would consist of. */
export interface Run {
  /** A Workflow or CronWorkflow runs as it is. A template may get more from whoever uses it. */
  readonly final: boolean;
  /** The target of `workflowTemplateRef`. */
  readonly base?: Definition;
  /** The path of `workflowTemplateRef`, where a mistake in the base is reported. */
  readonly basePath: FieldPath;
  /** This is false if the base cannot be found. */
  readonly known: boolean;
  /** The base, then the object itself, which overrides it. */
  readonly specs: readonly Definition[];
  readonly parameters: ReadonlyMap<string, NamedPart>;
  readonly entrypoint?: Template;
  /** Whether the entrypoint, the exit handler or a hook leads to the template. */
  readonly starts: (template: Template) => boolean;
  /** This starts from all of the object's templates, because a submitter can make any of them the entrypoint. */
  readonly possible: Reach;
}

type Start = readonly [template: Template | undefined, via: FieldPath];

export function runOf(root: Definition, library: Library): Run {
  const reference = partOf(root, "workflowTemplateRef");
  const base = library.open(reference);
  const specs = base && base !== root ? [base, root] : [root];
  const owner = reference ? base : root;
  const basePath = [...root.path, "workflowTemplateRef", "name"];
  const named = (field: string): Template | undefined => {
    const name = settingOf(specs, field);
    return name ? owner?.named.get(name) : undefined;
  };
  const hooks = specs.flatMap((spec) =>
    hooksOf(spec).map((hook): Start => [library.calleeOf(owner ?? root, hook), spec === root ? hook.path : basePath]),
  );
  const entrypoint = named("entrypoint");
  const handlers = ["entrypoint", "onExit"].filter((field) => settingOf(specs, field));
  const starts = [...handlers.map((field): Start => [named(field), basePath]), ...hooks];
  const everything = owner?.templates.map((template): Start => [template, basePath]) ?? [[undefined, basePath]];
  let started: Reach | undefined;
  return {
    final: root.object.kind === "Workflow" || root.object.kind === "CronWorkflow",
    base,
    basePath,
    known: owner !== undefined,
    specs,
    parameters: new Map(
      specs.flatMap((spec) => itemsOf(spec, "arguments", "parameters")).map((part) => [part.name, part]),
    ),
    entrypoint,
    starts: (template) => {
      started ??= reachFrom(starts, root, library);
      return started.templates.has(template);
    },
    possible: reachFrom([...everything, ...starts], root, library),
  };
}

export function settingOf(specs: readonly Definition[], field: string): string | undefined {
  return textAt(specs.findLast(({ fields }) => isSet(fields[field]))?.fields, field);
}

function reachFrom(starts: readonly Start[], root: Definition, library: Library): Reach {
  const templates = new Map<Template, FieldPath>();
  const called = new Set<Template>();
  let complete = true;
  const add = (template: Template | undefined, via: FieldPath): void => {
    if (!template) complete = false;
    else if (!templates.has(template)) templates.set(template, via);
  };
  for (const start of starts) add(...start);
  // A Map's iterator also visits what is added on the way.
  for (const [{ owner, calls }, via] of templates) {
    for (const [callee, caller] of calls.flatMap((call) => calleesOf(call, library))) {
      add(callee, owner === root ? [...caller.path, "templateRef", "name"] : via);
      if (callee && isCall(caller)) called.add(callee);
    }
  }
  return { templates, called, complete };
}

function calleesOf(call: Call, library: Library): (readonly [Template | undefined, Part])[] {
  const { owner } = call.template;
  if (!call.fields.hooks && !call.fields.onExit) return [[library.calleeOf(owner, call), call]];
  const callees = [call, ...hooksOf(call)].map((caller) => [library.calleeOf(owner, caller), caller] as const);
  const onExit = textAt(call.fields, "onExit");
  return onExit ? [...callees, [owner.named.get(onExit), { path: call.path, fields: {} }]] : callees;
}
