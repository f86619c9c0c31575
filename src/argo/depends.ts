import { checkLength, type ParseFailure } from "./parse-failure.ts";

export const LOOP_RESULTS = ["AnySucceeded", "AllFailed"];
export const TASK_RESULTS = ["Succeeded", "Failed", "Errored", "Skipped", "Omitted", "Daemoned", ...LOOP_RESULTS];

export interface Dependency {
  readonly task: string;
  readonly result?: string;
}

const OPERAND = /([a-zA-Z0-9][-a-zA-Z0-9]*)(?:\.([a-zA-Z]+))?/g;
const TOKEN = new RegExp(`${OPERAND.source}|&&|\\|\\||[=!]=|\\S`, "gu");
const OPERATORS = ["&&", "||", "==", "!="];

/** The tasks that a `depends` condition names, even if it is malformed. */
export function dependenciesIn(text: string): Dependency[] {
  return (text.match(OPERAND) ?? []).map((operand) => {
    const [task = "", result] = operand.split(".");
    return { task, result };
  });
}

export function validateDepends(text: string): ParseFailure | undefined {
  const tooLong = checkLength(text);
  if (tooLong) return tooLong;
  let depth = 0;
  let wantsTask = true;
  for (const [token, task] of text.matchAll(TOKEN)) {
    const fits = wantsTask ? task || "!(".includes(token) : OPERATORS.includes(token) || (token === ")" && depth > 0);
    if (!fits) return { reason: `expected ${wantsTask ? "a task" : "&& or ||"}, but found "${token}"` };
    depth += Number(token === "(") - Number(token === ")");
    wantsTask = !task && token !== ")";
  }
  if (wantsTask) return { reason: "it ends where a task should follow" };
  return depth > 0 ? { reason: 'a "(" is not closed' } : undefined;
}
