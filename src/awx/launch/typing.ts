import { isFields } from "../../lib/fields.ts";
import { parseJson } from "../../lib/json.ts";
import { Tagged } from "../../yaml/ansible.ts";
import type { Question } from "../model/definitions.ts";

/** Converts text from a command line or a form to the question's type. Returns undefined for no answer. */
export function answerFrom({ type, choices = [], required }: Question, given: unknown): unknown {
  const value = given instanceof Written ? given.text : given;
  const choiceFor = (item: unknown): unknown => choices.find((choice) => String(choice) === String(item)) ?? item;
  if (value === null || (value === "" && !required && !["text", "textarea", "multiselect"].includes(type)))
    return undefined;
  if (type === "multiplechoice") return typeof value === "object" ? value : choiceFor(value);
  if (type === "multiselect") {
    const items = typeof value === "string" ? itemsIn(value, choices) : value;
    return Array.isArray(items) ? items.map(choiceFor) : items;
  }
  return (type === "integer" || type === "float") && typeof value === "string" ? numberIn(value.trim()) : value;
}

function numberIn(text: string): unknown {
  if (/^[-+]?\d+$/.test(text)) return Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text);
  return /^[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/i.test(text) ? Number(text) : text;
}

function itemsIn(text: string, choices: readonly unknown[]): unknown {
  if (choices.includes(text)) return [text];
  // A choice may start with a bracket too, so text that is not JSON is split like any other.
  const list = text.startsWith("[") && parseJson(text);
  if (list) return list;
  return text
    .split(text.includes("\n") ? /\r?\n/ : ",")
    .map((item) => (choices.includes(item) ? item : item.trim()))
    .filter(Boolean);
}

/** Converts a value to JSON for the runner. */
export function plainData(value: unknown): unknown {
  const data = value instanceof Written ? value.value : value;
  if (data instanceof Tagged) return { $float: data.value };
  if (Array.isArray(data)) return data.map(plainData);
  return isFields(data) ? Object.fromEntries(Object.entries(data).map(([key, item]) => [key, plainData(item)])) : data;
}

/** A value from a file with its source text, because the number 1.1 may have been written as `1.10`. */
export class Written {
  readonly value: unknown;
  readonly text: string;

  constructor(value: unknown, text: string) {
    this.value = value;
    this.text = text;
  }
}
