import { type Call, type Definition, isLeaf, type Template } from "../../argo/definition.ts";
import { type FieldPath, isFields } from "../../lib/fields.ts";

/** A text's scope decides which variables it can see. */
export interface Scope {
  readonly kind: "spec" | "body" | "default" | "metrics" | "outputs" | "call" | "hook";
  readonly template?: Template;
  readonly call?: Call;
}

/** A text that Argo interprets. */
export interface Text {
  readonly value: string;
  readonly path: FieldPath;
  readonly scope: Scope;
  readonly language: "text" | "when" | "expression";
}

/** These hold data under keys of the user's choosing. */
const FREE_FORM: ReadonlySet<unknown> = new Set(
  "withItems plugin labels annotations nodeSelector matchLabels options volumeAttributes".split(" "),
);

export function textsOfSpec({ spec }: Definition): Text[] {
  return textsIn(spec, ["spec"], { kind: "spec" }, ["templates", "description"]);
}

/** Leaves out the texts of inline templates. */
export function textsOfTemplate(template: Template): Text[] {
  const own = Object.entries(template.fields).flatMap(([field, value]) => {
    const scope: Scope = { kind: field === "outputs" || field === "metrics" ? field : "body", template };
    return field === "steps" ? [] : textsIn(value, [...template.path, field], scope, field === "dag" ? ["tasks"] : []);
  });
  const ofCalls = template.calls.flatMap((call) => [
    ...textsIn(call.fields, call.path, { kind: "call", template, call }, ["inline", "hooks"]),
    ...textsIn(call.fields.hooks, [...call.path, "hooks"], { kind: "hook", template, call }, []),
  ]);
  const withDefaults = own.map(
    (text): Text =>
      isDefault(text.path.slice(template.path.length)) ? { ...text, scope: { kind: "default", template } } : text,
  );
  return [...withDefaults, ...ofCalls];
}

/** An argument replaces an input's value or location. */
function isDefault([field, , , member]: FieldPath): boolean {
  return field === "inputs" && !["path", "default", "description", "enum"].includes(String(member));
}

/** Argo refuses an unresolved variable in these scopes. Elsewhere it may be filled in later, or be unused. */
export function isValidated({ kind, template }: Scope): boolean {
  if (template?.inlineOf) return true;
  if (kind === "body" || kind === "metrics")
    return template !== undefined && (isLeaf(template) || template.type === "suspend");
  return kind !== "spec" && kind !== "default";
}

function textsIn(root: unknown, start: FieldPath, scope: Scope, skipped: readonly string[]): Text[] {
  const texts: Text[] = [];
  const path = [...start];
  const add = (value: string, language: Text["language"]): void => {
    if (value.includes("{") || (value && language !== "text")) texts.push({ value, path: [...path], scope, language });
  };
  const enter = (step: string | number, value: unknown, isData: boolean): void => {
    if (!isData && skipped.includes(step as string)) return;
    path.push(step);
    if (typeof step === "string") add(step, "text");
    visit(value, isData || FREE_FORM.has(step));
    path.pop();
  };
  const visit = (value: unknown, isData: boolean): void => {
    if (typeof value === "string") add(value, isData ? "text" : languageOf(path));
    else if (Array.isArray(value)) for (const index of value.keys()) enter(index, value[index], isData);
    else if (isFields(value)) for (const key of Object.keys(value)) enter(key, value[key], isData);
  };
  visit(root, FREE_FORM.has(path.at(-1)));
  return texts;
}

function languageOf(path: FieldPath): Text["language"] {
  const field = path.at(-1);
  if (field === "when") return "when";
  const isExpression =
    field === "expression" || field === "fromExpression" || (field === "successCondition" && path.at(-2) === "http");
  return isExpression ? "expression" : "text";
}
