import { textAt } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import { CRD, isKind } from "../model/kinds.ts";
import type { Manifest } from "../model/manifest.ts";
import { groupOf, type KubeObject } from "../model/object.ts";

export type Verb = "upsert" | "delete";

interface ChangeRule {
  readonly annotation: string;
  readonly verb: Verb;
  readonly timing: "before" | "after";
  readonly targetVerb: Verb;
  readonly group: string;
}

/** An object's sync wave, change groups and change rules. */
interface OrderAnnotations {
  readonly wave: number;
  readonly groups: readonly string[];
  readonly rules: readonly ChangeRule[];
  /** Annotations whose value cannot be read, each with the form that is expected. */
  readonly faults: readonly { readonly annotation: string; readonly expected: string }[];
}

const WAVE_ANNOTATION = "argocd.argoproj.io/sync-wave";
const GROUP_ANNOTATION = /^(kapp\.k14s\.io|millrace\.dev)\/change-group(\.|$)/;
const RULE_ANNOTATION = /^(kapp\.k14s\.io|millrace\.dev)\/change-rule(\.|$)/;
const RULE = /^(upsert|delete) +(before|after) +(upserting|deleting) +(\S+)$/;

export function isOrderAnnotation(name: string): boolean {
  return name === WAVE_ANNOTATION || GROUP_ANNOTATION.test(name) || RULE_ANNOTATION.test(name);
}

/** Returns undefined for an object without ordering annotations. */
export const orderAnnotationsOf = memoize((object: KubeObject): OrderAnnotations | undefined => {
  const entries = Object.entries(object.metadata.annotations ?? {})
    .filter(([name]) => isOrderAnnotation(name))
    .map(([annotation, value]) => ({ annotation, text: fillPlaceholders(value.trim(), object) }));
  if (entries.length === 0) return undefined;
  const wave = entries.find(({ annotation }) => annotation === WAVE_ANNOTATION);
  const groups = entries.filter(({ annotation }) => GROUP_ANNOTATION.test(annotation));
  const rules = entries.filter(({ annotation }) => RULE_ANNOTATION.test(annotation));
  const isWhole = /^[-+]?\d{1,15}$/.test(wave?.text ?? "0");
  const ruleForm = '"upsert|delete before|after upserting|deleting GROUP"';
  return {
    wave: isWhole ? Number(wave?.text ?? 0) : 0,
    groups: groups.map(({ text }) => text),
    rules: rules.flatMap(({ annotation, text }) => parseRule(annotation, text) ?? []),
    faults: [
      ...(isWhole ? [] : [{ annotation: WAVE_ANNOTATION, expected: "a whole number" }]),
      ...groups
        .filter(({ text }) => !/^[^\s{}]+$/.test(text))
        .map((entry) => ({ ...entry, expected: "a group's name" })),
      ...rules.filter(({ text }) => !RULE.test(text)).map((entry) => ({ ...entry, expected: ruleForm })),
    ],
  };
});

export function hasOrderAnnotation({ object }: Manifest): boolean {
  return orderAnnotationsOf(object) !== undefined;
}

function parseRule(annotation: string, text: string): ChangeRule | undefined {
  const [, verb, timing, target, group] = RULE.exec(text) ?? [];
  if (!group) return undefined;
  return {
    annotation,
    verb: verb as Verb,
    timing: timing as ChangeRule["timing"],
    targetVerb: target === "upserting" ? "upsert" : "delete",
    group,
  };
}

function fillPlaceholders(text: string, object: KubeObject): string {
  const crd = isKind(object, CRD) ? object : undefined;
  const values = new Map([
    ["{api-group}", groupOf(object.apiVersion)],
    ["{kind}", object.kind],
    ["{name}", object.metadata.name],
    ["{namespace}", object.metadata.namespace ?? ""],
    ["{crd-group}", textAt(crd, "spec", "group")],
    ["{crd-kind}", textAt(crd, "spec", "names", "kind")],
  ]);
  return text.replace(/\{[a-z-]+\}/g, (placeholder) => values.get(placeholder) ?? placeholder);
}
