import { hash } from "node:crypto";
import { isFields } from "./fields.ts";

/** Depends on values alone, not on the order of keys or the layout of a file. Stored on members, so it never changes. */
export function digestOf(value: unknown): string {
  return hash("sha256", canonical(value), "hex").slice(0, 32);
}

function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isFields(value)) return typeof value === "string" ? JSON.stringify(value) : String(value);
  let text = "";
  for (const key of Object.keys(value).sort()) {
    if (value[key] !== undefined) text += `${text && ","}${JSON.stringify(key)}:${canonical(value[key])}`;
  }
  return `{${text}}`;
}
