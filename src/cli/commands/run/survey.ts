import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import type { LaunchForm } from "../../../awx/launch/form.ts";
import { answerFrom } from "../../../awx/launch/typing.ts";
import type { Question } from "../../../awx/model/definitions.ts";
import { answerFault } from "../../../awx/model/survey.ts";
import { CodedError } from "../../../lib/errors.ts";
import { fieldsAt } from "../../../lib/fields.ts";
import type { Values } from "../../../runs/values.ts";
import { printable, printProgress } from "../../output/terminal.ts";

/** Reads a line, without showing it if it is a secret. */
type Ask = (prompt: string, isSecret?: boolean) => Promise<string>;

/** On a terminal, asks the questions that the command line has not answered. */
export async function completeSurvey(form: LaunchForm, values: Values, signal: AbortSignal): Promise<Values> {
  const open = [...form.survey, ...form.prompts.filter(({ required }) => required)].filter(
    ({ variable }) => !Object.hasOwn(values, variable) && !Object.hasOwn(fieldsAt(values.extra_vars), variable),
  );
  if (open.length === 0 || !process.stdin.isTTY || process.stdin.readableEnded) return values;
  const { ask, close } = openTerminal(signal);
  try {
    const answers = new Map<string, unknown>();
    for (const question of open) answers.set(question.variable, await answerTo(question, ask));
    return { ...values, ...Object.fromEntries([...answers].filter(([, answer]) => answer !== undefined)) };
  } finally {
    close();
  }
}

async function answerTo(question: Question, ask: Ask): Promise<unknown> {
  const { type, required, description, default: fallback = "" } = question;
  const prompt = promptOf(question);
  const read = (): Promise<string> => (type === "textarea" ? linesOf(ask, prompt) : ask(prompt, type === "password"));
  if (description) printProgress(printable(description));
  for (;;) {
    const text = await read();
    // A required question needs its default sent explicitly. For a password, `$encrypted$` selects the default.
    if (text === "" && (!required || fallback !== "")) return required ? fallback : undefined;
    const problem = text === "" ? "is required" : answerFault(question, answerFrom(question, text));
    if (!problem) return text;
    printProgress(printable(`The answer ${problem}.`));
  }
}

function promptOf({ question, type, required, choices, default: fallback = "" }: Question): string {
  const hints = [
    choices && `${type === "multiselect" ? "any of, with commas" : "one of"}: ${choices.join(", ")}`,
    type === "textarea" && "end with an empty line",
    fallback !== "" ? `default: ${fallback}` : !required && "optional",
  ].filter(Boolean);
  return printable(`${question.replace(/:$/, "")}${hints.length > 0 ? ` (${hints.join("; ")})` : ""}: `);
}

async function linesOf(ask: Ask, prompt: string): Promise<string> {
  const lines: string[] = [];
  for (let line = await ask(prompt); line !== ""; line = await ask("> ")) lines.push(line);
  return lines.join("\n");
}

function openTerminal(signal: AbortSignal): { ask: Ask; close(): void } {
  let isMuted = true;
  const output = new Writable({
    write(chunk, _, done): void {
      if (!isMuted) process.stderr.write(chunk);
      done();
    },
  });
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0, signal });
  // Unlike `question`, this keeps lines that were pasted ahead of their prompt.
  const lines = terminal[Symbol.asyncIterator]();
  const ask: Ask = async (prompt, isSecret = false) => {
    isMuted = false;
    terminal.setPrompt(prompt);
    terminal.prompt();
    isMuted = isSecret;
    const { done, value } = await lines.next();
    if (isSecret || done) printProgress("");
    if (done) throw new CodedError("interrupted", "Nothing was started.");
    return value;
  };
  // What is typed ahead of the next prompt may be a password.
  terminal.on("line", () => {
    isMuted = true;
  });
  return { ask, close: () => terminal.close() };
}
