import { isLeaf, loopsOf, namesAt, runsPod } from "../../argo/definition.ts";
import { fieldsAt, isFields, listAt } from "../../lib/fields.ts";
import { quote } from "../core/finding.ts";
import type { Scope } from "./texts.ts";
import { doubtful, endsAt, type Failure, isTag, lookUp, type Use, unknown } from "./uses.ts";

const KINDS = ["parameters", "artifacts"];

export function checkInput(use: Use, { template }: Scope): Failure | undefined {
  const [, kind, name, member] = use.path;
  const missing = lookUp(use, 1, KINDS, "inputs have no");
  if (missing || !template || kind === undefined || (kind === "parameters" && name === undefined)) return missing;
  const names = namesAt(template.fields, "inputs", kind);
  const undeclared = lookUp(use, 2, names, `the template has no input ${kind.slice(0, -1)}`);
  if (undeclared) return names.length > 0 ? undeclared : unknown(`${undeclared.reason} Declare it under "inputs".`);
  return endsAt(use, kind === "artifacts" && member === "path" && isLeaf(template) ? 4 : 3);
}

/** Argo accepts any `outputs` tag, so only those that look like an output are checked. */
export function checkOutput(use: Use, { template, kind: scope }: Scope): Failure | undefined {
  const [, kind = "", name, member] = use.path;
  if (!template || !KINDS.includes(kind) || name === undefined) return undefined;
  const missing = lookUp(
    use,
    2,
    namesAt(template.fields, "outputs", kind),
    `the template has no output ${kind.slice(0, -1)}`,
  );
  if (missing || scope === "metrics" || member === "path") return missing;
  return doubtful('an output has no value while its template runs. For its file, add ".path".');
}

export function checkPod(use: Use, { template }: Scope): Failure | undefined {
  if (template?.type && !runsPod(template))
    return unknown(`a ${template.type} template has no pod. Use it where the pod is.`);
  return lookUp(use, 1, ["name"], "a pod has no") ?? endsAt(use, 2);
}

export function checkItem(use: Use, { template, call }: Scope): Failure | undefined {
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

export function checkLastRetry(use: Use): Failure | undefined {
  return lookUp(use, 1, ["exitCode", "status", "duration", "message"], "a retry has no");
}

export function checkCron(use: Use): Failure | undefined {
  const [, field] = use.text.path;
  if (field !== "when" && field !== "stopStrategy")
    return doubtful('only a schedule\'s "when" and "stopStrategy" can read it.');
  const members = ["name", "namespace", "labels", "annotations", "failed", "succeeded", "lastScheduledTime"];
  return lookUp(use, 1, members, "a CronWorkflow has no");
}
