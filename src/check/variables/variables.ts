import { isWrittenIn, namesAt, type Template } from "../../argo/definition.ts";
import { textAt, valueAt } from "../../lib/fields.ts";
import { closest } from "../../lib/suggest.ts";
import { quote } from "../core/finding.ts";
import { CHECK_RULES } from "../core/rules.ts";
import type { Subject } from "../core/subject.ts";
import { globalVerdict } from "./globals.ts";
import { cronVerdict, inputVerdict, itemVerdict, lastRetryVerdict, outputVerdict, podVerdict } from "./locals.ts";
import { nodeVerdict } from "./nodes.ts";
import { isValidated, type Place, textsOfSpec, textsOfTemplate } from "./texts.ts";
import { doubtful, isTag, type Use, unknown, usesIn, type Verdict } from "./uses.ts";

type Judge = (subject: Subject, use: Use, place: Place) => Verdict | undefined;

const JUDGES: ReadonlyMap<string, Judge> = new Map([
  ["workflow", globalVerdict],
  ["inputs", inputVerdict],
  ["outputs", outputVerdict],
  ["steps", nodeVerdict],
  ["tasks", nodeVerdict],
  ["item", itemVerdict],
  ["pod", podVerdict],
  ["lastRetry", lastRetryVerdict],
  ["cronworkflow", cronVerdict],
]);

export function checkVariables(subject: Subject): void {
  const { definition, report } = subject;
  for (const text of [...textsOfSpec(definition), ...definition.templates.flatMap(textsOfTemplate)]) {
    for (const use of usesIn(text, report).flatMap((each) => [each, ...usesThrough(subject, each)])) {
      const verdict = verdictAt(subject, use, text.place);
      if (!verdict || (use.form === "guarded" && !verdict.isSlip && verdict.rule !== "not-an-ancestor")) continue;
      const rule =
        CHECK_RULES[verdict.rule].severity === "error" && !isCertain(subject, use, verdict)
          ? "doubtful-variable"
          : verdict.rule;
      const { unless, cause } = verdict;
      report(rule, use.text.path, `${quote(use.written)} cannot be resolved: ${verdict.reason}`, {
        text: use.anchor ?? use.written,
        unless,
        cause,
      });
    }
  }
}

/** The tags in a workflow parameter's value end up wherever the parameter is used. */
function usesThrough({ definition, run }: Subject, { path: [root, member, name = ""], form, text }: Use): Use[] {
  const parameter =
    form === "tag" && root === "workflow" && member === "parameters" ? run.parameters.get(name) : undefined;
  const value = textAt(parameter?.fields, "value");
  if (!parameter || !value?.includes("{{") || !isWrittenIn(definition, parameter)) return [];
  const pasted = { value, path: [...parameter.path, "value"], place: text.place, language: "text" } as const;
  return usesIn(pasted, () => {}).filter(({ path }) => JUDGES.has(path[0] ?? ""));
}

function isCertain(subject: Subject, use: Use, { rule }: Verdict): boolean {
  const { form, text, path } = use;
  if (form === "guarded" || form === "nested") return false;
  if (text.language !== "text" || isValidated(text.place)) return true;
  if (text.place.kind === "default") return isUsedDefault(subject, use);
  // These are wrong wherever the text ends up. Steps, tasks, items and pods may be filled in later.
  const [root = ""] = path;
  const isOwn = root === "inputs" || (root === "workflow" && rule === "unknown-variable");
  return !JUDGES.has(root) || isOwn || text.path.at(-1) === "target";
}

/** An input's value or location gives way to an argument, but an entrypoint's arguments are known. */
function isUsedDefault({ run }: Subject, { text: { path, place } }: Use): boolean {
  const { template } = place;
  if (!template) return false;
  const [, kind = "", index = 0] = path.slice(template.path.length);
  const name = textAt(valueAt(template.fields, "inputs", kind, index), "name") ?? "";
  return (
    run.final &&
    run.entrypoint === template &&
    !run.specs.some(({ fields }) => namesAt(fields, "arguments", kind).includes(name))
  );
}

function verdictAt(subject: Subject, use: Use, place: Place): Verdict | undefined {
  const [root = ""] = use.path;
  const judge = JUDGES.get(root);
  // To Argo, one word in braces is not a variable of its own.
  if (judge && use.path.length === 1 && root !== "item") return undefined;
  const own = (judge ?? foreignVerdict)(subject, use, place);
  const call = place.template?.inlineOf;
  if (!judge || !call || !place.template) return own;
  const outer = verdictAt(subject, use, { kind: "call", template: call.template, call });
  if (own && outer) return ["steps", "tasks", "item"].includes(root) && place.template.calls.length === 0 ? outer : own;
  return inlineVerdict(use, place.template, own, outer);
}

/** An inline template is filled in with its caller, and then by itself. Argo's validator wants both to succeed. */
function inlineVerdict(use: Use, template: Template, own?: Verdict, outer?: Verdict): Verdict | undefined {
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
const OTHER_ROOTS =
  "item pod node retries lastRetry cronworkflow status duration exitCode resourcesDuration sprig request response data $env".split(
    " ",
  );
/** What follows each root in a variable of Argo's, and in hardly any other tool's. */
const ARGO_SHAPES: Readonly<Record<string, RegExp>> = {
  inputs: /^(param(eter)?s?|artifacts?)\.[-\w.]+$/,
  outputs: /^(parameters?|artifacts?)\.[-\w.]+$/,
  steps: /^[-\w]+\.(outputs?\.(result|parameters?|artifacts?)\b[-\w.]*|status|exitCode|ip)$/,
  tasks: /^[-\w]+\.(outputs?\.(result|parameters?|artifacts?)\b[-\w.]*|status|exitCode|ip)$/,
  workflow:
    /^((parameters?|outputs|labels|annotations|creationTimestamp)\b[-\w./]*|name|namespace|uid|status|failures|duration|scheduledTime|serviceAccountName)$/,
};

/** Judges a variable that Argo does not take for its own. It may be another tool's, or a slip. */
function foreignVerdict(subject: Subject, use: Use, place: Place): Verdict | undefined {
  const [root = "", ...rest] = use.path;
  if (OTHER_ROOTS.includes(root)) return undefined;
  const meant = closest(root, ROOTS);
  const advice = `Did you mean ${quote([meant, ...rest].join("."))}?`;
  if (!isTag(use) && meant) return { ...unknown(`Argo has no ${quote(root)}. Did you mean "${meant}"?`), isSlip: true };
  if (!isTag(use)) return doubtful("Argo has no such variable. If it is text, put it in quotes.");
  if (meant && /^\w+$/.test(root) && ARGO_SHAPES[meant]?.test(rest.join(".")))
    return unknown(`Argo would leave it as it is. ${advice}`);
  if (use.text.language === "when" && rest.length > 0 && /^[-\w.]+$/.test(use.path.join("."))) {
    return unknown("Argo has no such variable, and cannot evaluate the condition without it.");
  }
  const declared = declaredAs(subject, use, place);
  return declared ? doubtful(`Argo would leave it as it is. Did you mean ${quote(declared)}?`) : undefined;
}

/** The right way to write `parameters.x` or `arguments.parameters.x`. */
function declaredAs({ run }: Subject, { path }: Use, { template }: Place): string | undefined {
  const name = path.at(-1) ?? "";
  if (path.at(-2) !== "parameters" || path[0] === "") return undefined;
  if (template && namesAt(template.fields, "inputs", "parameters").includes(name)) return `inputs.parameters.${name}`;
  return run.parameters.has(name) ? `workflow.parameters.${name}` : undefined;
}
