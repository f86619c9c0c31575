import { namesAt } from "../../argo/definition.ts";
import { closest } from "../../lib/suggest.ts";
import { quote } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import type { Place } from "./texts.ts";
import type { Use } from "./uses.ts";
import { doubtful, isTag, unknown, type Verdict } from "./verdict.ts";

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
export function foreignVerdict(subject: Subject, use: Use, place: Place): Verdict | undefined {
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
