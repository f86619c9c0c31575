import { isLeaf, isWrittenIn, loopsOf, namesAt, runsPod, type Template } from "../../argo/definition.ts";
import { fieldsAt, isFields, listAt, textAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { closest } from "../../lib/suggest.ts";
import { quote } from "../core/finding.ts";
import { CHECK_RULES } from "../core/rules.ts";
import type { Subject } from "../core/subject.ts";
import { checkGlobal } from "./globals.ts";
import { checkNode } from "./nodes.ts";
import { isValidated, type Scope, textsOfSpec, textsOfTemplate } from "./texts.ts";
import { doubtful, endsAt, type Failure, isTag, lookUp, type Use, unknown, usesIn } from "./uses.ts";

type Check = (use: Use, scope: Scope, subject: Subject) => Failure | undefined;

const CHECKS: ReadonlyMap<string, Check> = new Map([
  ["workflow", checkGlobal],
  ["inputs", checkInput],
  ["outputs", checkOutput],
  ["steps", checkNode],
  ["tasks", checkNode],
  ["item", checkItem],
  ["pod", checkPod],
  ["lastRetry", checkLastRetry],
  ["cronworkflow", checkCron],
]);

export function checkVariables(subject: Subject): void {
  const { definition, report } = subject;
  for (const text of [...textsOfSpec(definition), ...definition.templates.flatMap(textsOfTemplate)]) {
    for (const use of usesIn(text, report).flatMap((each) => [each, ...usesThrough(subject, each)])) {
      const failure = checkUse(subject, use, text.scope);
      if (!failure || (use.form === "guarded" && !failure.isTypo && failure.rule !== "not-an-ancestor")) continue;
      const { rule, reason, unless, cause } = failure;
      const isDoubtful = CHECK_RULES[rule].severity === "error" && !isCertain(subject, use, failure);
      const message = `${quote(use.written)} cannot be resolved: ${reason}`;
      const details = { text: use.anchor ?? use.written, unless, cause };
      report(isDoubtful ? "doubtful-variable" : rule, use.text.path, message, details);
    }
  }
}

/** The tags in a workflow parameter's value end up wherever the parameter is used. */
function usesThrough({ definition, run }: Subject, { path: [root, member, name = ""], form, text }: Use): Use[] {
  const parameter =
    form === "tag" && root === "workflow" && member === "parameters" ? run.parameters.get(name) : undefined;
  const value = textAt(parameter?.fields, "value");
  if (!parameter || !value?.includes("{{") || !isWrittenIn(definition, parameter)) return [];
  const pasted = { value, path: [...parameter.path, "value"], scope: text.scope, language: "text" } as const;
  return usesIn(pasted, () => {}).filter(({ path }) => CHECKS.has(path[0] ?? ""));
}

function isCertain(subject: Subject, use: Use, { rule }: Failure): boolean {
  const { form, text, path } = use;
  if (form === "guarded" || form === "nested") return false;
  if (text.language !== "text" || isValidated(text.scope)) return true;
  if (text.scope.kind === "default") return isUsedDefault(subject, use);
  // These are wrong wherever the text ends up. Steps, tasks, items and pods may be filled in later.
  const [root = ""] = path;
  const isOwn = root === "inputs" || (root === "workflow" && rule === "unknown-variable");
  return !CHECKS.has(root) || isOwn || text.path.at(-1) === "target";
}

/** An argument overrides an input's default, and only an entrypoint's arguments are known. */
function isUsedDefault({ run }: Subject, { text: { path, scope } }: Use): boolean {
  const { template } = scope;
  if (!template) return false;
  const [, kind = "", index = 0] = path.slice(template.path.length);
  const name = textAt(template.fields, "inputs", kind, index, "name") ?? "";
  return (
    run.final &&
    run.entrypoint === template &&
    !run.specs.some(({ fields }) => namesAt(fields, "arguments", kind).includes(name))
  );
}

function checkUse(subject: Subject, use: Use, scope: Scope): Failure | undefined {
  const [root = ""] = use.path;
  const check = CHECKS.get(root);
  // To Argo, one word in braces is not a variable of its own.
  if (check && use.path.length === 1 && root !== "item") return undefined;
  const own = (check ?? checkUnknownRoot)(use, scope, subject);
  const call = scope.template?.inlineOf;
  if (!check || !call || !scope.template) return own;
  const outer = checkUse(subject, use, { kind: "call", template: call.template, call });
  if (own && outer) return ["steps", "tasks", "item"].includes(root) && scope.template.calls.length === 0 ? outer : own;
  return checkInline(use, scope.template, own, outer);
}

/** Argo resolves an inline template in its caller's scope and then in its own. Both must succeed. */
function checkInline(use: Use, template: Template, own?: Failure, outer?: Failure): Failure | undefined {
  const isChecked = /^(steps|tasks|item|pod|inputs\.artifacts)\./.test(use.path.join("."));
  if (!isTag(use) || !isChecked || (!own && !outer)) return undefined;
  if (outer) return unknown('Argo refuses it in an inline template. Move the template to "templates".');
  const reason = "Argo refuses it in an inline template. Pass it in as an argument.";
  // Of several inline templates without a name, only the first is validated.
  const isValidatedItself = template.owner.templates.every(
    (other) => other === template || other.name !== template.name,
  );
  return isValidatedItself ? unknown(reason) : doubtful(reason);
}

const ROOTS = ["inputs", "outputs", "steps", "tasks", "workflow"];
const OTHER_ROOTS = words(
  "item pod node retries lastRetry cronworkflow status duration exitCode resourcesDuration sprig request response data $env",
);
const CALL_SHAPE = /^[-\w]+\.(outputs?\.(result|parameters?|artifacts?)\b[-\w.]*|status|exitCode|ip)$/;
/** These patterns follow each root in Argo's variables, and rarely in another tool's. */
const ARGO_SHAPES: Readonly<Record<string, RegExp>> = {
  inputs: /^(param(eter)?s?|artifacts?)\.[-\w.]+$/,
  outputs: /^(parameters?|artifacts?)\.[-\w.]+$/,
  steps: CALL_SHAPE,
  tasks: CALL_SHAPE,
  workflow:
    /^((parameters?|outputs|labels|annotations|creationTimestamp)\b[-\w./]*|name|namespace|uid|status|failures|duration|scheduledTime|serviceAccountName)$/,
};

/** Checks a variable that Argo ignores. It may be another tool's, or a typo. */
function checkUnknownRoot(use: Use, scope: Scope, subject: Subject): Failure | undefined {
  const [root = "", ...rest] = use.path;
  if (OTHER_ROOTS.includes(root)) return undefined;
  const meant = closest(root, ROOTS);
  const advice = `Did you mean ${quote([meant, ...rest].join("."))}?`;
  if (!isTag(use) && meant) return { ...unknown(`Argo has no ${quote(root)}. Did you mean "${meant}"?`), isTypo: true };
  if (!isTag(use)) return doubtful("Argo has no such variable. If it is text, put it in quotes.");
  if (meant && /^\w+$/.test(root) && ARGO_SHAPES[meant]?.test(rest.join(".")))
    return unknown(`Argo would leave it as it is. ${advice}`);
  if (use.text.language === "when" && rest.length > 0 && /^[-\w.]+$/.test(use.path.join("."))) {
    return unknown("Argo has no such variable, and cannot evaluate the condition without it.");
  }
  const declared = declaredAs(subject, use, scope);
  return declared ? doubtful(`Argo would leave it as it is. Did you mean ${quote(declared)}?`) : undefined;
}

/** Returns the correct spelling of `parameters.x` or `arguments.parameters.x`. */
function declaredAs({ run }: Subject, { path }: Use, { template }: Scope): string | undefined {
  const name = path.at(-1) ?? "";
  if (path.at(-2) !== "parameters" || path[0] === "") return undefined;
  if (template && namesAt(template.fields, "inputs", "parameters").includes(name)) return `inputs.parameters.${name}`;
  return run.parameters.has(name) ? `workflow.parameters.${name}` : undefined;
}

const KINDS = ["parameters", "artifacts"];

function checkInput(use: Use, { template }: Scope): Failure | undefined {
  const [, kind, name, member] = use.path;
  const missing = lookUp(use, 1, KINDS, "inputs have no");
  if (missing || !template || kind === undefined || (kind === "parameters" && name === undefined)) return missing;
  const names = namesAt(template.fields, "inputs", kind);
  const undeclared = lookUp(use, 2, names, `the template has no input ${kind.slice(0, -1)}`);
  if (undeclared) return names.length > 0 ? undeclared : unknown(`${undeclared.reason} Declare it under "inputs".`);
  return endsAt(use, kind === "artifacts" && member === "path" && isLeaf(template) ? 4 : 3);
}

/** Argo accepts any `outputs` tag, so only those that look like an output are checked. */
function checkOutput(use: Use, { template, kind: scope }: Scope): Failure | undefined {
  const [, kind = "", name, member] = use.path;
  if (!template || !KINDS.includes(kind) || name === undefined) return undefined;
  const names = namesAt(template.fields, "outputs", kind);
  const missing = lookUp(use, 2, names, `the template has no output ${kind.slice(0, -1)}`);
  if (missing || scope === "metrics" || member === "path") return missing;
  return doubtful('an output has no value while its template runs. For its file, add ".path".');
}

function checkPod(use: Use, { template }: Scope): Failure | undefined {
  if (template?.type && !runsPod(template))
    return unknown(`a ${template.type} template has no pod. Use it where the pod is.`);
  return lookUp(use, 1, ["name"], "a pod has no") ?? endsAt(use, 2);
}

function checkItem(use: Use, { template, call }: Scope): Failure | undefined {
  if (!template) return undefined;
  if (!call || loopsOf(call).length === 0) return outsideLoop(use, call !== undefined);
  const key = isTag(use) ? use.path.slice(1).join(".") : use.path[1];
  if (!key || call.fields.withParam || key.startsWith("[")) return undefined;
  const items = listAt(call.fields, "withItems");
  const keys = [...new Set(items.flatMap((item) => Object.keys(fieldsAt(item))))];
  if (!keys.some((each) => each === key || (!isTag(use) && each.startsWith(`${key}.`)))) {
    return lookUp({ ...use, path: ["item", key] }, 1, keys, "the items have no");
  }
  const lacking = items.findIndex((item) => !isFields(item) || !Object.hasOwn(item, key));
  return lacking >= 0 && isTag(use) ? unknown(`item ${lacking + 1} has no ${quote(key)}. Add it there.`) : undefined;
}

function outsideLoop(use: Use, isInCall: boolean): Failure | undefined {
  const reason = isInCall
    ? "there is no loop here. Add withItems, withParam or withSequence."
    : "only the step or task that loops has an item. Pass it in as an argument.";
  if (!isTag(use) || use.path.length > 1) return unknown(reason);
  // Argo ignores a bare item, and Ansible's loops use the same word, nearly always with spaces.
  const isUnspaced = use.written === "{{item}}";
  const isAlone = isInCall && use.text.value === use.written;
  if ((isAlone && isUnspaced) || (isInCall && use.text.language === "when")) return unknown(reason);
  return isAlone || isUnspaced ? doubtful(reason) : undefined;
}

function checkLastRetry(use: Use): Failure | undefined {
  return lookUp(use, 1, ["exitCode", "status", "duration", "message"], "a retry has no");
}

function checkCron(use: Use): Failure | undefined {
  const [, field] = use.text.path;
  if (field !== "when" && field !== "stopStrategy")
    return doubtful('only a schedule\'s "when" and "stopStrategy" can read it.');
  const members = ["name", "namespace", "labels", "annotations", "failed", "succeeded", "lastScheduledTime"];
  return lookUp(use, 1, members, "a CronWorkflow has no");
}
