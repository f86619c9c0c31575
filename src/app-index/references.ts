import { CLUSTER_WORKFLOW_TEMPLATE, isTemplateKind, startsRuns, WORKFLOW, WORKFLOW_TEMPLATE } from "../argo/kinds.ts";
import {
  asValue,
  fillIn,
  mayMatch,
  type Values,
  type Variables,
  valuesOfExpression,
  withItems,
} from "../argo/known-values.ts";
import { type Mention, type Naming, type Nested, UNKNOWN } from "../argo/mentions.ts";
import { ACCOUNT, CLAIM } from "../argo/reference-readers.ts";
import { allMentionsIn, isDocument, mentionsIn, type WithPath } from "../argo/references.ts";
import { hasTag } from "../argo/tags.ts";
import { type FieldPath, type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import { CONFIG_MAP, isKind, SECRET } from "../model/kinds.ts";
import { groupOf, type KubeObject, type ObjectKey, type ObjectRef, refKey } from "../model/object.ts";
import { readYaml } from "../yaml/read.ts";

/** A reference to an object. Its name and namespace hold `UNKNOWN` where the value is known only at run time. */
export interface Reference extends ObjectRef, Pick<Naming, "need" | "content"> {
  /** The field that makes the reference, or the text that holds the manifest which does. */
  readonly path: FieldPath;
  /** This is false if the name comes from a variable or from an embedded manifest. */
  readonly isDirect: boolean;
}

interface WalkOptions {
  /** Gives the templates to follow calls into, and the ConfigMaps whose values matter. */
  readonly lookUp?: (target: ObjectRef) => KubeObject | undefined;
  /** The namespace in which a cluster template runs. */
  readonly namespace?: string;
  /** Finds only references to templates, which needs less parsing. */
  readonly templatesOnly?: boolean;
}

interface Scope {
  readonly namespace: string;
  readonly variables: Variables;
  /** This is set within an embedded manifest. `text` is the path of the outermost one that is written as a string. */
  readonly embedded?: { readonly text?: FieldPath };
}

/** One run, real or possible, that is being followed from template to template. */
interface Run extends Scope {
  readonly stored: Fields;
  readonly visited: Set<string>;
}

/** The object whose inner templates a step calls by name. `id` is its key among a run's stored templates. */
interface Owner {
  readonly id: string;
  readonly templates: readonly WithPath<Nested>[];
}

type Arguments = ReadonlyMap<string, Values>;

/** A manifest or patch that cannot be read before the run may refer to any of these. */
const ANYTHING: readonly Naming[] = [
  ...[CONFIG_MAP, SECRET, ACCOUNT, CLAIM, WORKFLOW_TEMPLATE].map((kind) => ({ ...kind, name: UNKNOWN })),
  { ...CLUSTER_WORKFLOW_TEMPLATE, namespace: "", name: UNKNOWN },
];
const UNKNOWN_LINE = new RegExp(`^[ \\t]*${UNKNOWN}[ \\t]*$`, "gm");
/** The most characters to process for one object. It ends a recursion whose arguments keep growing. */
const BUDGET = 5_000_000;
const COST_OF_VISIT = 500;

/** Returns an object's references, using the parameter values that the object itself gives. */
export const referencesOf = memoize((object: KubeObject) => findReferences(object, {}));

export function findReferences(object: KubeObject, options: WalkOptions): readonly Reference[] {
  return new Walk(object, options).references();
}

/** Returns whether the object's references depend on the parameters that a caller gives it. */
export const hasVariableNames = memoize((object: KubeObject) => writtenIn(object).some(isVariable));

export function isResolved({ namespace, name }: ObjectRef): boolean {
  return !name.includes(UNKNOWN) && !namespace.includes(UNKNOWN);
}

function writtenIn(object: KubeObject): readonly WithPath<Mention>[] {
  return allMentionsIn({ section: "object", source: object, path: [] });
}

function isVariable(mention: Mention): boolean {
  return "section" in mention ? hasTag(mention.source) : hasTag(mention.name) || hasTag(mention.namespace);
}

/** Collects an object's references. Where names hold variables, it follows the values from step to step. */
class Walk {
  readonly #root: KubeObject;
  readonly #options: WalkOptions;
  /** A Workflow has fixed parameters and starts at its entrypoint. Other kinds can be started in other ways too. */
  readonly #isRun: boolean;
  readonly #found = new Map<string, Reference>();
  /** The walk uses a queue, because a chain of templates can be longer than the stack allows. */
  readonly #pending: (() => void)[] = [];
  #budget = BUDGET;

  constructor(root: KubeObject, options: WalkOptions) {
    this.#root = root;
    this.#options = options;
    this.#isRun = isKind(root, WORKFLOW);
  }

  references(): readonly Reference[] {
    const namespace = this.#options.namespace ?? this.#root.metadata.namespace ?? "";
    const scope = { namespace, variables: new Map() };
    this.#readWhole(this.#root, writtenIn(this.#root), scope);
    for (const visit of this.#pending) if (this.#budget > 0) visit();
    if (this.#budget <= 0) this.#recordAnything({ section: "object", source: UNKNOWN, path: [] }, scope);
    return [...this.#found.values()];
  }

  #readWhole(source: unknown, all: readonly WithPath<Mention>[], scope: Scope): void {
    const mentions = all.filter((mention) => this.#isWanted(mention));
    const targets = mentions.flatMap((mention) => (isVariable(mention) ? [] : this.#record(mention, scope)));
    const callsTemplate = targets.some((target) => isTemplateKind(target) && this.#options.lookUp?.(target));
    if (!callsTemplate && !mentions.some(isVariable)) return;
    const spec = all.find((mention) => "section" in mention && mention.section === "workflowSpec");
    if (spec) this.#start(source, scope, all);
    else for (const mention of mentions.filter(isVariable)) this.#record(mention, scope);
  }

  #isWanted(mention: Mention): boolean {
    if (!this.#options.templatesOnly) return true;
    return "section" in mention ? mention.section === "object" : isTemplateKind(mention);
  }

  /** Records a name with each value that it may have, or reads a document. */
  #record(mention: WithPath<Mention>, scope: Scope): readonly Reference[] {
    if (!this.#isWanted(mention)) return [];
    if ("section" in mention) {
      if (isDocument(mention)) this.#pending.push(() => this.#readDocument(mention, scope));
      return [];
    }
    const { group, kind, need, content } = mention;
    const path = scope.embedded?.text ?? mention.path;
    const isDirect = !scope.embedded && !isVariable(mention);
    const names = fillIn(mention.name, scope.variables).filter(Boolean);
    return fillIn(mention.namespace ?? scope.namespace, scope.variables).flatMap((namespace) =>
      names.map((name) => {
        const reference = { group, kind, namespace, name, need, content, path, isDirect };
        const id = `${kind}/${namespace}/${name} ${need} ${content?.key} ${path.join(".")}`;
        if (content && !this.#found.has(id)) this.#readContent(reference, content, scope);
        if (!isDirect) this.#budget -= id.length;
        this.#found.set(id, reference);
        return reference;
      }),
    );
  }

  #recordAnything({ section, path }: WithPath<Nested>, scope: Scope): void {
    for (const naming of ANYTHING) {
      if (section === "object" || !isTemplateKind(naming)) this.#record({ ...naming, path }, scope);
    }
  }

  #readContent(reference: Reference, { section, key }: NonNullable<Naming["content"]>, scope: Scope): void {
    const configMap = this.#options.lookUp?.(reference);
    const chosen = key ?? configMap?.metadata.annotations?.["workflows.argoproj.io/default-artifact-repository"];
    const source = textAt(configMap, "data", chosen ?? "");
    if (source) this.#record({ section, source, path: reference.path }, scope);
  }

  #readDocument(part: WithPath<Nested>, scope: Scope): void {
    const { source, path } = part;
    const isText = typeof source === "string";
    const embedded = { text: scope.embedded?.text ?? (isText ? path : undefined) };
    if (isText && part.reader) {
      const mentions = readYaml(source, "manifest").documents.flatMap(({ value }) => part.reader?.(value) ?? []);
      for (const mention of mentions) this.#record({ ...mention, path }, { ...scope, embedded });
    } else this.#readObjects(isText ? this.#parse(source, part, scope) : [source], part, { ...scope, embedded });
  }

  #readObjects(documents: readonly unknown[], part: WithPath<Nested>, scope: Scope): void {
    const { section, path } = part;
    for (const document of documents) {
      const items = textAt(document, "kind") === "List" ? listAt(document, "items") : [document];
      for (const item of items) {
        const namespace = textAt(item, "metadata", "namespace") || scope.namespace;
        const inner = { namespace, variables: new Map(), embedded: scope.embedded };
        if (part.isPointer) this.#recordPointer(item, path, inner);
        const mentions = allMentionsIn({ section, source: item, path });
        this.#readWhole(item, mentions, inner);
      }
    }
  }

  #recordPointer(object: unknown, path: FieldPath, scope: Scope): void {
    const [group, kind] = [groupOf(textAt(object, "apiVersion") ?? ""), textAt(object, "kind") ?? ""];
    const namespace = kind === CLUSTER_WORKFLOW_TEMPLATE.kind ? "" : undefined;
    this.#record({ group, kind, namespace, name: textAt(object, "metadata", "name") ?? "", path }, scope);
  }

  #parse(text: string, part: WithPath<Nested>, scope: Scope): readonly unknown[] {
    return fillIn(text, scope.variables).flatMap((filled) => {
      if (this.#options.templatesOnly && !filled.includes("argoproj.io")) return [];
      this.#budget -= filled.length + COST_OF_VISIT;
      const { documents, problems } = readYaml(filled, "manifest");
      const values = documents.map(({ value }) => value);
      if (!filled.includes(UNKNOWN) || (problems.length === 0 && values.every(isFields))) return values;
      // An unknown value may expand to whole fields. The lines around it can still be read.
      this.#recordAnything(part, scope);
      return readYaml(filled.replace(UNKNOWN_LINE, ""), "manifest").documents.map(({ value }) => value);
    });
  }

  /** Follows a run of the object, which takes the spec of the template that it is based on and overrides it. */
  #start(source: unknown, scope: Scope, mentions: readonly WithPath<Mention>[]): void {
    const parts = mentions.filter(
      (each): each is WithPath<Nested> => "section" in each && each.section === "workflowSpec",
    );
    const own = parts.find(({ path }) => path.at(-1) !== "storedWorkflowTemplateSpec");
    const [target] = mentions
      .filter(({ path }) => path.at(-1) === "workflowTemplateRef")
      .flatMap((mention) => this.#record(mention, scope));
    const live = target && specOf(this.#options.lookUp?.(target));
    const specs = [parts.find((part) => part !== own) ?? live, own].filter((spec) => spec !== undefined);
    const variables = new Map([["workflow.namespace", [scope.namespace] as Values]]);
    const run: Run = { ...scope, variables, stored: fieldsAt(source, "status", "storedTemplates"), visited: new Set() };
    const given = new Map<string, Values>();
    for (const parameter of specs.flatMap((spec) => listAt(spec.source, "arguments", "parameters"))) {
      const [name = "", values] = [textAt(parameter, "name"), this.#valuesOf(parameter, run)];
      if (values) variables.set(`workflow.parameters.${name}`, values);
      if (values) given.set(name, values);
    }
    const owner = { id: "", templates: specs.flatMap(templatesOf) };
    for (const spec of specs) this.#readPart(spec, run, owner, run);
    for (const field of ["entrypoint", "onExit"]) {
      const name = specs.map((spec) => textAt(spec.source, field)).findLast(Boolean);
      if (name) this.#call(owner, name, given, run, run);
    }
    if (!this.#isRun) for (const template of owner.templates) this.#enter(template, owner, new Map(), run, run);
  }

  #readPart(part: WithPath<Nested>, scope: Scope, owner: Owner, run: Run): void {
    for (const mention of mentionsIn(part)) {
      if ("section" in mention && mention.section === "call") this.#readCall(mention, scope, owner, run);
      else if (mention.path.at(-1) === "templateDefaults")
        this.#enter(mention as WithPath<Nested>, owner, new Map(), run, run);
      else this.#record(mention, scope);
    }
  }

  #readCall(call: WithPath<Nested>, outer: Scope, owner: Owner, run: Run): void {
    const scope = { ...outer, variables: withItems(call.source, outer.variables) };
    this.#budget -= scope.variables.get("item")?.length ?? 0;
    const given: Arguments = new Map(
      listAt(call.source, "arguments", "parameters").map((parameter) => [
        textAt(parameter, "name") ?? "",
        this.#valuesOf(parameter, scope) ?? [UNKNOWN],
      ]),
    );
    for (const mention of mentionsIn(call)) {
      if (!("section" in mention)) this.#follow(mention, given, scope, run);
      else if (mention.section === "call") this.#readCall(mention, scope, owner, run);
      else if (mention.section === "template") this.#enter(mention, owner, given, scope, run);
    }
    for (const field of ["template", "onExit"]) {
      const name = textAt(call.source, field);
      if (name) this.#call(owner, name, given, scope, run);
    }
  }

  #follow(naming: WithPath<Naming>, given: Arguments, scope: Scope, run: Run): void {
    for (const target of this.#record(naming, scope)) {
      if (!naming.template) continue;
      const spec = specOf(this.#options.lookUp?.(target));
      const id = `${isKind(target, WORKFLOW_TEMPLATE) ? "namespaced" : "cluster"}/${target.name}`;
      this.#call({ id, templates: spec ? templatesOf(spec) : [] }, naming.template, given, scope, run);
    }
  }

  /** A run goes on with the copy that it stored of a template, whatever has become of the original. */
  #call(owner: Owner, name: string, given: Arguments, scope: Scope, run: Run): void {
    for (const pattern of fillIn(name, scope.variables)) {
      const source = valueAt(run.stored, `${owner.id}/${pattern}`);
      const templates: readonly WithPath<Nested>[] = source
        ? [{ section: "template", source, path: ["status", "storedTemplates", pattern] }]
        : owner.templates.filter((template) => mayMatch(pattern, textAt(template.source, "name") ?? ""));
      for (const template of templates) this.#enter(template, owner, given, run, run);
    }
  }

  /** `outer` is the run, or for an inline template the step whose variables it shares. */
  #enter(template: WithPath<Nested>, owner: Owner, given: Arguments, outer: Scope, run: Run): void {
    const variables = new Map(outer.variables);
    for (const input of listAt(template.source, "inputs", "parameters")) {
      const name = textAt(input, "name") ?? "";
      variables.set(`inputs.parameters.${name}`, given.get(name) ?? this.#valuesOf(input, outer) ?? [UNKNOWN]);
    }
    const id = JSON.stringify([owner.id, template.path, [...variables].slice(run.variables.size)]);
    if (run.visited.has(id)) return;
    run.visited.add(id);
    this.#budget -= id.length + COST_OF_VISIT;
    this.#pending.push(() => this.#readPart(template, { ...outer, variables }, owner, run));
  }

  /** Returns undefined for a parameter that is declared without a value. */
  #valuesOf(parameter: unknown, scope: Scope): Values | undefined {
    const source = valueAt(parameter, "valueFrom");
    const event = textAt(source, "event");
    if (event) return valuesOfExpression(event, new Map());
    const written = [
      valueAt(parameter, "value") ?? valueAt(parameter, "default") ?? valueAt(source, "default"),
      ...(this.#isRun ? [] : listAt(parameter, "enum")),
    ].flatMap((value) => (value == null ? [] : fillIn(asValue(value), scope.variables)));
    const isLookedUp = source && valueAt(parameter, "value") == null;
    const values = isLookedUp ? [...written, ...this.#valuesIn(valueAt(source, "configMapKeyRef"), scope)] : written;
    return values.length > 0 ? [...new Set(values)] : undefined;
  }

  #valuesIn(selector: unknown, { namespace, variables }: Scope): Values {
    const [names = [], keys = []] = ["name", "key"].map((field) => fillIn(textAt(selector, field) ?? "", variables));
    return names.flatMap((name) => {
      const configMap = this.#options.lookUp?.({ ...CONFIG_MAP, namespace, name });
      return keys.map((key) => textAt(configMap, "data", key) ?? UNKNOWN);
    });
  }
}

function specOf(template: KubeObject | undefined): WithPath<Nested> | undefined {
  return template && { section: "workflowSpec", source: template.spec, path: ["spec"] };
}

function templatesOf({ source, path }: WithPath<Nested>): readonly WithPath<Nested>[] {
  return listAt(source, "templates").map((template, index) => ({
    section: "template",
    source: template,
    path: [...path, "templates", index],
  }));
}

/** Returns each place where an object names a template, also by a parameter's known value or in a manifest that it submits. */
export const templateCalls = memoize((object: KubeObject): readonly Reference[] =>
  startsRuns(object) ? findReferences(object, { templatesOnly: true }).filter(isResolved) : [],
);

export const calledTemplates = memoize((object: KubeObject): readonly ObjectKey[] => [
  ...new Set(templateCalls(object).map(refKey)),
]);
