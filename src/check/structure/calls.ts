import { asText, type Call, isSet, loopsOf, partOf, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { listAt, textAt } from "../../lib/fields.ts";
import { depthFirst } from "../../lib/graph.ts";
import type { Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { describeCycle } from "./dag.ts";
import { checkNames, NODE_NAME } from "./names.ts";
import { checkValue, refuseTogether, wholeNumber } from "./values.ts";

export function checkCalls(subject: Subject): void {
  const { definition, report } = subject;
  for (const template of definition.templates) {
    checkNames(report, template.calls, template.type === "dag" ? "task" : "step", NODE_NAME);
    for (const call of template.calls) checkLoop(report, call);
    for (const [index, group] of listAt(template.fields, "steps").entries()) {
      if (!Array.isArray(group) || group.length > 0) continue;
      report("doubtful-value", [...template.path, "steps", index], "This group has no steps. Add one, or remove it.");
    }
  }
  checkRecursion(subject);
}

function checkLoop(report: Report, call: Call): void {
  const { path, fields } = call;
  if (fields.withItems != null && !Array.isArray(fields.withItems)) {
    report(
      "wrong-type",
      [...path, "withItems"],
      '"withItems" must be a list. For a list in a variable, use "withParam".',
    );
  }
  const loops = loopsOf(call);
  if (loops.length === 0) return;
  refuseTogether(report, call, loops);
  const list = textAt(fields, "withParam");
  if (list && !hasTag(list) && !isJsonList(list)) {
    report("invalid-value", [...path, "withParam"], '"withParam" must be a JSON list, or a variable that holds one.');
  }
  const sequence = partOf(call, "withSequence");
  if (!sequence) return;
  refuseTogether(report, sequence, ["count", "end"]);
  for (const field of ["count", "start", "end"]) checkValue(report, sequence, [field], wholeNumber);
  if (!isSet(sequence.fields.count) && !isSet(sequence.fields.end)) {
    report("missing-field", [...sequence.path, "count"], 'A sequence needs "count" or "end". Add one.');
  }
}

function isJsonList(text: string): boolean {
  try {
    return Array.isArray(JSON.parse(text) ?? []);
  } catch {
    return false;
  }
}

function checkRecursion({ definition, library, report }: Subject): void {
  const alwaysCalled = ({ calls }: Template): Template[] =>
    calls
      .filter(
        (call) =>
          !call.fields.when &&
          !call.fields.withParam &&
          !call.fields.withSequence &&
          !asText(call.fields.depends).includes("."),
      )
      .flatMap((call) => library.calleeOf(definition, call) ?? [])
      .filter(({ owner }) => owner === definition);
  for (const cycle of depthFirst(definition.templates, alwaysCalled).cycles) {
    const message = `Nothing but a failure ends the calls ${describeCycle(cycle)}, and Argo stops a run at a depth of 100. Add a "when".`;
    report("endless-recursion", [...(cycle[0]?.path ?? []), "name"], message);
  }
}
