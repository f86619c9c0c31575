import { type Call, type Definition, isLeaf, type Template } from "../../argo/definition.ts";
import { type FieldPath, isFields } from "../../lib/fields.ts";

/** Where a text stands, which decides what variables it can see. */
export interface Place {
  readonly kind: "spec" | "body" | "default" | "metrics" | "outputs" | "call" | "hook";
  readonly template?: Template;
  readonly call?: Call;
}

/** A text that Argo interprets. */
export interface Text {
  readonly value: string;
  readonly path: FieldPath;
  readonly place: Place;
  readonly language: "text" | "when" | "expression";
}

const TEMPLATE_PLACES: ReadonlyMap<string, Place["kind"]> = new Map([
  ["outputs", "outputs"],
  ["metrics", "metrics"],
]);

/** These hold data under keys of the user's choosing. */
const FREE_FORM: ReadonlySet<unknown> = new Set(
  "withItems plugin labels annotations nodeSelector matchLabels options volumeAttributes".split(" "),
);

export function textsOfSpec({ spec }: Definition): Text[] {
  return textsIn(spec, ["spec"], { kind: "spec" }, ["templates", "description"]);
}

/** Without those of its inline templates. */
export function textsOfTemplate(template: Template): Text[] {
  const own = Object.entries(template.fields).flatMap(([field, value]) => {
    const place: Place = { kind: TEMPLATE_PLACES.get(field) ?? "body", template };
    return field === "steps" ? [] : textsIn(value, [...template.path, field], place, field === "dag" ? ["tasks"] : []);
  });
  const ofCalls = template.calls.flatMap((call) => [
    ...textsIn(call.fields, call.path, { kind: "call", template, call }, ["inline", "hooks"]),
    ...textsIn(call.fields.hooks, [...call.path, "hooks"], { kind: "hook", template, call }, []),
  ]);
  return [
    ...own.map((text) =>
      isDefault(text.path.slice(template.path.length))
        ? { ...text, place: { kind: "default", template } as const }
        : text,
    ),
    ...ofCalls,
  ];
}

/** An input's value or location, which an argument replaces. */
function isDefault([field, , , member]: FieldPath): boolean {
  return field === "inputs" && !["path", "default", "description", "enum"].includes(String(member));
}

/** Whether Argo refuses a variable that it cannot resolve here. Elsewhere it may be filled in later, or never be used. */
export function isValidated({ kind, template }: Place): boolean {
  if (template?.inlineOf) return true;
  if (kind === "body" || kind === "metrics")
    return template !== undefined && (isLeaf(template) || template.type === "suspend");
  return kind !== "spec" && kind !== "default";
}

function textsIn(root: unknown, start: FieldPath, place: Place, skipped: readonly string[]): Text[] {
  const texts: Text[] = [];
  const path = [...start];
  const add = (value: string, language: Text["language"]): void => {
    if (value.includes("{") || (value && language !== "text")) texts.push({ value, path: [...path], place, language });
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
