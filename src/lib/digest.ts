import { hash } from "node:crypto";
import { isFields } from "./fields.ts";

/** Hashes values alone, whatever the order of keys. Digests are stored on members, so this must never change. */
export function digestOf(value: unknown): string {
  return hash("sha256", canonical(value), "hex").slice(0, 32);
}

/** Returns a UUID that is the same for the same value. */
export function uuidOf(value: unknown): string {
  return digestOf(value).replace(/^(.{8})(.{4}).(.{3}).(.{3})/, "$1-$2-8$3-8$4-");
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
