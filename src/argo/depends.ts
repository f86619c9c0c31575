import { checkLength, type ParseFailure } from "./parse-failure.ts";

export const LOOP_RESULTS = ["AnySucceeded", "AllFailed"];
export const TASK_RESULTS = ["Succeeded", "Failed", "Errored", "Skipped", "Omitted", "Daemoned", ...LOOP_RESULTS];

interface Depends {
  /** The tasks that the condition names, even if it is malformed. */
  readonly dependencies: { task: string; result?: string }[];
  readonly failure?: ParseFailure;
}

const TOKEN = /([a-zA-Z0-9][-a-zA-Z0-9]*)(?:\.([a-zA-Z]+))?|&&|\|\||[=!]=|\S/gu;
const OPERATORS = ["&&", "||", "==", "!="];

export function parseDepends(text: string): Depends {
  const tokens = [...text.matchAll(TOKEN)];
  const dependencies = tokens.flatMap(([, task, result]) => (task ? { task, result } : []));
  return { dependencies, failure: checkLength(text) ?? checkOrder(tokens) };
}

function checkOrder(tokens: readonly RegExpExecArray[]): ParseFailure | undefined {
  let depth = 0;
  let wantsTask = true;
  for (const [token, task] of tokens) {
    const fits = wantsTask ? task || "!(".includes(token) : OPERATORS.includes(token) || (token === ")" && depth > 0);
    if (!fits) return { reason: `expected ${wantsTask ? "a task" : "&& or ||"}, but found "${token}"` };
    depth += Number(token === "(") - Number(token === ")");
    wantsTask = !task && token !== ")";
  }
  if (wantsTask) return { reason: "it ends where a task should follow" };
  return depth > 0 ? { reason: 'a "(" is not closed' } : undefined;
}
