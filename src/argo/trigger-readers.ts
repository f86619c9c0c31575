import { fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import { CONFIG_MAP } from "../model/kinds.ts";
import { ARGO_API_VERSION, CRON_WORKFLOW, WORKFLOW } from "./kinds.ts";
import { type Mention, nameOf, type Reader, textsAt } from "./mentions.ts";
import { hasTag } from "./tags.ts";

// The rows of the table of references that read a Sensor's triggers.

/** A trigger's own parameters fill in its template, before the template's parameters fill in what it sends. */
export function filledInTrigger(trigger: unknown): readonly Mention[] {
  const written = valueAt(trigger, "template");
  const template = listAt(trigger, "parameters").reduce(withFixedValue, written);
  return template === written ? [] : [{ section: "trigger", source: { template } }];
}

/** What a trigger sends, both as it is written and with the fixed values of its parameters and arguments. */
export function triggerSource(trigger: unknown): readonly Mention[] {
  const operation = textAt(trigger, "operation")?.toLowerCase() ?? "";
  if (!["", "submit", "create", "submit-from", "update", "patch"].includes(operation)) return [];
  const isPointer = operation === "submit-from" || operation === "patch";
  const [resource, inline, stored] = ["resource", "inline", "configmap"].map((at) => valueAt(trigger, "source", at));
  const content = { section: "object", key: textAt(stored, "key") } as const;
  const reader: Reader = (written) => {
    const filledIn = listAt(trigger, "parameters").reduce(withFixedValue, written);
    return [
      ...[...new Set([written, filledIn])].flatMap((source): Mention[] =>
        source ? [{ section: "object", source, within: ["source", "resource"], isPointer }] : [],
      ),
      ...submitArguments(textsAt(trigger, "args"), filledIn, operation === "submit-from"),
    ];
  };
  const text: Mention = { section: "object", source: inline, within: ["source", "inline"], reader };
  return [
    ...(typeof inline === "string" && !resource ? [text] : reader(resource)),
    ...nameOf({ ...CONFIG_MAP, content }, "name")(stored),
  ];
}

/** A trigger may pass `--from KIND/NAME`, parameters and an account to `argo submit`. */
function submitArguments(args: readonly string[], source: unknown, isOrigin: boolean): readonly Mention[] {
  const flag = (...names: readonly string[]): string[] =>
    args.flatMap((arg, at) =>
      names.flatMap((name) => {
        if (arg === name) return args[at + 1] ?? [];
        return arg.startsWith(`${name}=`) || arg.startsWith(`${name} `) ? arg.slice(name.length + 1) : [];
      }),
    );
  if (args.length === 0) return [];
  const origin = isOrigin ? [textAt(source, "kind"), textAt(source, "metadata", "name")] : [];
  const [kind = "", name] = flag("--from").at(-1)?.split("/") ?? origin;
  const isSchedule = /^(cron|cwf$)/i.test(kind);
  const reference = { workflowTemplateRef: { name, clusterScope: /^c/i.test(kind) } };
  const base = isSchedule ? {} : name ? reference : fieldsAt(source, "spec");
  const given = flag("-p", "--parameter").map((pair) => {
    const [key, ...value] = pair.split("=");
    return { name: key, value: value.join("=") };
  });
  const spec = {
    ...base,
    serviceAccountName: flag("--serviceaccount").at(-1) ?? textAt(base, "serviceAccountName"),
    arguments: { parameters: [...listAt(base, "arguments", "parameters"), ...given] },
  };
  const run = { apiVersion: ARGO_API_VERSION, kind: WORKFLOW.kind, metadata: fieldsAt(source, "metadata"), spec };
  return [
    { section: "object", source: run, within: ["args"] },
    ...(isSchedule && !isOrigin ? nameOf(CRON_WORKFLOW)(name) : []),
  ];
}

/** A parameter's `value` is its default, and a template without tags is a constant too. */
function withFixedValue(resource: unknown, parameter: unknown): unknown {
  const template = textAt(parameter, "src", "dataTemplate") ?? textAt(parameter, "src", "contextTemplate");
  const value = template && !hasTag(template) ? template : textAt(parameter, "src", "value");
  const operation = textAt(parameter, "operation");
  const change = (old: unknown): string => {
    const kept = typeof old === "string" ? old : "";
    return `${operation === "append" ? kept : ""}${value}${operation === "prepend" ? kept : ""}`;
  };
  const path = textAt(parameter, "dest")?.split(".", 50);
  return resource && path && value !== undefined ? changedAt(resource, path, change) : resource;
}

function changedAt(old: unknown, [step, ...rest]: readonly string[], change: (old: unknown) => string): unknown {
  if (step === undefined) return change(old);
  const items = old ?? [];
  if (!Array.isArray(items) || !/^(\d+|-1)$/.test(step)) {
    return Array.isArray(old) ? old : { ...fieldsAt(old), [step]: changedAt(valueAt(old, step), rest, change) };
  }
  // The index -1, like one past the end, adds an item.
  const index = Number(step);
  const item = changedAt(items[index], rest, change);
  return index in items ? items.with(index, item) : [...items, item];
}
