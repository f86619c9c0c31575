import { isDeepStrictEqual } from "node:util";
import type { Question } from "./definitions.ts";

/** Returns why AWX would refuse the answer. It never quotes the answer, which may be a password. */
export function answerFault(question: Question, answer: unknown): string | undefined {
  const { type, choices = [] } = question;
  const isChoice = (value: unknown): boolean => choices.some((choice) => isDeepStrictEqual(choice, value));
  if (type === "multiplechoice") return isChoice(answer) ? undefined : `must be one of: ${choices.join(", ")}`;
  if (type === "multiselect") {
    return Array.isArray(answer) && answer.every(isChoice) ? undefined : `must be a list from: ${choices.join(", ")}`;
  }
  if (type === "integer" || type === "float") return numberError(question, answer);
  return typeof answer === "string" ? rangeError(question, [...answer].length, " characters long") : "must be text";
}

function numberError(question: Question, answer: unknown): string | undefined {
  const isWhole = typeof answer === "bigint" || Number.isInteger(answer);
  if (question.type === "integer" && !isWhole) return "must be a whole number";
  return isWhole || Number.isFinite(answer) ? rangeError(question, Number(answer), "") : "must be a number";
}

function rangeError({ min, max }: Question, size: number, unit: string): string | undefined {
  if (min !== undefined && size < min) return `must be at least ${min}${unit}`;
  return max !== undefined && size > max ? `must be at most ${max}${unit}` : undefined;
}
