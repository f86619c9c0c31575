import { evaluate, scalarText } from "./jinja.ts";
import type { Report } from "./report.ts";
import { child, fieldOf, isMap, itemsOf, type Source } from "./source.ts";

// Each of these functions reads one field. It accepts what Ansible's modules accept, and reports anything else.

/** Returns undefined if the field is unset or its value cannot be used. */
function resolved(report: Report, source: Source | undefined): Source | undefined {
  if (!source) return undefined;
  const found = evaluate(source);
  if (found.error) return report.add("awx-jinja", source, jinjaMessage(source, found.error));
  if (!found.secret) return found.value === undefined || found.value === null ? undefined : found;
  const message = `${fieldOf(source)} is made from a secret, which millrace neither decrypts nor copies. Use a credential.`;
  return report.add("awx-unsupported", source, message);
}

export function jinjaMessage(source: Source, error: string): string {
  return `${fieldOf(source)} cannot be worked out: ${error}. Write the value, or mark the text !unsafe to keep it as it is.`;
}

function malformed(report: Report, source: Source, expected: string): undefined {
  return report.add("awx-invalid", source, `${fieldOf(source)} must be ${expected}.`);
}

export function textOf(report: Report, source: Source | undefined): string | undefined {
  const found = resolved(report, source);
  return found && (scalarText(found.value) ?? malformed(report, found, "text"));
}

export function flagOf(report: Report, source: Source | undefined): boolean | undefined {
  const found = resolved(report, source);
  if (!found || found.value === "") return undefined;
  const text = scalarText(found.value) ?? "";
  if (/^(?:true|yes|on|y|t|1)$/i.test(text)) return true;
  return /^(?:false|no|off|n|f|0)$/i.test(text) ? false : malformed(report, found, "true or false");
}

export function integerOf(report: Report, source: Source | undefined, min = 0, max = Infinity): number | undefined {
  const found = resolved(report, source);
  if (!found || found.value === "") return undefined;
  const text = scalarText(found.value) ?? "";
  const number = Number(text);
  if (/^-?\d+(?:\.0)?$/.test(text) && number >= min && number <= max) return number;
  const range = max < Infinity ? ` from ${min} to ${max}` : min === 0 ? ", not below 0" : "";
  return malformed(report, found, `a whole number${range}`);
}

export function mapOf(report: Report, source: Source | undefined): Source | undefined {
  const found = resolved(report, source);
  if (!found || found.value === "") return undefined;
  return isMap(found.value) ? found : malformed(report, found, "a map");
}

/** Reads a single value as a list of one. */
export function listOf(report: Report, source: Source | undefined): readonly Source[] {
  const found = resolved(report, source);
  if (!found || found.value === "") return [];
  return Array.isArray(found.value) ? itemsOf(found) : [found];
}

export interface Reference {
  readonly name: string;
  readonly type?: string;
  readonly organization?: string;
  readonly inventory?: string;
  readonly source: Source;
}

/** Reads a name, or a natural key such as `{name, type, organization: {name}}`. */
export function referenceOf(report: Report, source: Source | undefined, key = "name"): Reference | undefined {
  const found = resolved(report, source);
  if (!source || !found || found.value === "") return undefined;
  if (!isMap(found.value)) {
    const name = textOf(report, found);
    return name === undefined ? undefined : { name, source };
  }
  const name = textOf(report, child(found, key));
  if (!name)
    return Object.keys(found.value).length > 0 ? malformed(report, found, `a name, or have "${key}"`) : undefined;
  // An inventory source's inventory may be given by its organization alone.
  const inventory = evaluate(child(found, "inventory"));
  const nameIn = (holder: Source, field: string): string | undefined => referenceOf(report, child(holder, field))?.name;
  return {
    name,
    type: textOf(report, child(found, "type")),
    organization: nameIn(found, "organization") ?? nameIn(inventory, "organization"),
    inventory: isMap(inventory.value) ? nameIn(inventory, "name") : nameIn(found, "inventory"),
    source: found,
  };
}

/** Reads a name that only tells objects apart, so Jinja that cannot be evaluated is kept as text. */
export function looseNameOf(source: Source | undefined): string | undefined {
  if (!source) return undefined;
  const found = evaluate(source);
  return isMap(found.value) ? looseNameOf(child(found, "name")) : scalarText(found.value) || undefined;
}

/** Reads text that is only displayed, so Jinja that cannot be evaluated is kept. */
export function displayText(source: Source | undefined): string | undefined {
  const found = source && evaluate(source);
  return found && !found.secret ? scalarText(found.value) || undefined : undefined;
}
