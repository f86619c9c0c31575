import { type Call, type Definition, isLeaf, type Template } from "../../argo/definition.ts";
import { isFields } from "../../kube/fields.ts";
import type { FieldPath } from "../../kube/object.ts";

/** Where a text stands, which decides what variables it can see. */
export interface Place {
  readonly kind: "spec" | "body" | "defaults" | "metrics" | "outputs" | "call" | "hook";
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
  ["inputs", "defaults"],
  ["outputs", "outputs"],
  ["metrics", "metrics"],
]);

/** These hold data under keys of the user's choosing. */
const FREE_FORM = [
  "withItems",
  "plugin",
  "labels",
  "annotations",
  "nodeSelector",
  "matchLabels",
  "options",
  "volumeAttributes",
];

export function textsOfSpec({ spec }: Definition): Text[] {
  const texts: Text[] = [];
  collect(texts, spec, ["spec"], { kind: "spec" }, ["templates", "description"], false);
  return texts;
}

/** Without those of its inline templates. */
export function textsOfTemplate(template: Template): Text[] {
  const texts: Text[] = [];
  for (const [field, value] of Object.entries(template.fields)) {
    const place: Place = { kind: TEMPLATE_PLACES.get(field) ?? "body", template };
    if (field !== "steps")
      collect(
        texts,
        value,
        [...template.path, field],
        place,
        field === "dag" ? ["tasks"] : [],
        FREE_FORM.includes(field),
      );
  }
  for (const call of template.calls) {
    collect(texts, call.fields, [...call.path], { kind: "call", template, call }, ["inline", "hooks"], false);
    if (call.fields.hooks)
      collect(texts, call.fields.hooks, [...call.path, "hooks"], { kind: "hook", template, call }, [], false);
  }
  return texts;
}

/** Whether Argo refuses a variable that it cannot resolve here. Elsewhere it may be filled in later, or never be used. */
export function isValidated({ kind, template }: Place): boolean {
  if (kind === "body" || kind === "metrics")
    return template !== undefined && (isLeaf(template) || template.type === "suspend");
  return kind !== "spec" && kind !== "defaults";
}

function collect(
  texts: Text[],
  value: unknown,
  path: (string | number)[],
  place: Place,
  skipped: readonly string[],
  isData: boolean,
): void {
  if (typeof value === "string") {
    const language = isData ? "text" : languageOf(path);
    if (value.includes("{") || (value && language !== "text")) texts.push({ value, path: [...path], place, language });
    return;
  }
  const steps = Array.isArray(value) ? value.keys() : isFields(value) ? Object.keys(value) : [];
  for (const step of steps) {
    const isKey = typeof step === "string";
    if (isKey && !isData && skipped.includes(step)) continue;
    path.push(step);
    if (isKey && step.includes("{{")) texts.push({ value: step, path: [...path], place, language: "text" });
    collect(
      texts,
      (value as Record<string, unknown>)[step],
      path,
      place,
      skipped,
      isData || (isKey && FREE_FORM.includes(step)),
    );
    path.pop();
  }
}

function languageOf(path: FieldPath): Text["language"] {
  const field = path.at(-1);
  if (field === "when") return "when";
  const isExpression =
    field === "expression" || field === "fromExpression" || (field === "successCondition" && path.at(-2) === "http");
  return isExpression ? "expression" : "text";
}
