import { closest } from "../lib/suggest.ts";
import { hookOf } from "../model/hooks.ts";
import type { KubeObject } from "../model/object.ts";
import { hasOwnId, isPartial, RUN_ANNOTATION } from "../state/ownership.ts";

export const PRUNE_ANNOTATION = "millrace.dev/prune";

export interface Strategy {
  /** `allow` permits deleting storage, or a Namespace or CRD that holds others' objects. */
  readonly prune?: "never" | "orphan" | "confirm" | "allow";
  /** Keeps the object when the whole app is deleted, but not when it leaves the files. */
  readonly keepOnDelete?: true;
  /** Asks for confirmation when the whole app is deleted, but not when the object leaves the files. */
  readonly confirmOnDelete?: true;
  /** `skip` never writes the object at all. */
  readonly update?: "create-only" | "replace" | "always-replace" | "skip";
  /** Adoption removes what other deployment tools set and git does not state. */
  readonly adopt?: "exact";
  /** The object is a hook for something other than an install or a sync, so it is never written. */
  readonly isSkippedHook?: true;
  readonly skipWait?: true;
  readonly run?: "once" | "verify";
}

type Options = Readonly<Record<string, Strategy>>;

/** Stands for any value. */
const ANY = "*";
const SYNC_OPTIONS = "argocd.argoproj.io/sync-options";

/** Each annotation that is honoured, with what its values mean. A later one wins, so millrace's own come last. */
export const STRATEGY_ANNOTATIONS: Readonly<Record<string, Options>> = {
  "kapp.k14s.io/create-strategy": { "": {}, "fallback-on-update": {} },
  "kapp.k14s.io/update-strategy": {
    "": {},
    "fallback-on-replace": { update: "replace" },
    "always-replace": { update: "always-replace" },
    skip: { update: "create-only" },
  },
  "kapp.k14s.io/delete-strategy": { "": {}, orphan: { prune: "orphan" } },
  "kapp.k14s.io/disable-wait": { [ANY]: { skipWait: true } },
  "kapp.k14s.io/noop": { [ANY]: { update: "skip", prune: "never" } },
  "kustomize.toolkit.fluxcd.io/prune": { enabled: {}, disabled: { prune: "never" } },
  "kustomize.toolkit.fluxcd.io/force": { disabled: {}, enabled: { update: "replace" } },
  "kustomize.toolkit.fluxcd.io/reconcile": { enabled: {}, disabled: { update: "skip", prune: "never" } },
  "kustomize.toolkit.fluxcd.io/ssa": {
    override: {},
    merge: {},
    ifnotpresent: { update: "create-only" },
    ignore: { update: "skip", prune: "never" },
  },
  [SYNC_OPTIONS]: {
    "prune=false": { prune: "never" },
    "prune=confirm": { prune: "confirm" },
    "delete=false": { keepOnDelete: true },
    "delete=confirm": { confirmOnDelete: true },
    "force=true": { update: "replace" },
    // On its own, this only chooses how Argo CD writes, and never deletes.
    "replace=true": {},
    "prunelast=true": {},
    "serversideapply=true": {},
  },
  "helm.sh/resource-policy": { keep: { prune: "never" } },
  [PRUNE_ANNOTATION]: {
    never: { prune: "never" },
    orphan: { prune: "orphan" },
    confirm: { prune: "confirm" },
    allow: { prune: "allow" },
  },
  "millrace.dev/update": {
    "create-only": { update: "create-only" },
    replace: { update: "replace" },
    "always-replace": { update: "always-replace" },
    skip: { update: "skip" },
  },
  "millrace.dev/adopt": { exact: { adopt: "exact" } },
  "millrace.dev/wait": { true: {}, false: { skipWait: true } },
  [RUN_ANNOTATION]: { once: { run: "once" }, verify: { run: "verify" } },
};

const ANNOTATIONS = Object.keys(STRATEGY_ANNOTATIONS);
/** The annotations that can keep an object from being pruned. */
const PROTECTIONS = ANNOTATIONS.filter((name) =>
  Object.values(STRATEGY_ANNOTATIONS[name] ?? {}).some(({ prune, update }) => prune !== undefined || update === "skip"),
);

/** Argo CD's annotation is a list. The others hold one value. */
export function optionsIn(annotation: string, value: string): readonly string[] {
  return (annotation === SYNC_OPTIONS ? value.split(",") : [value]).map((option) => option.trim());
}

export function meaningOf(annotation: string, option: string): Strategy | undefined {
  const meanings = STRATEGY_ANNOTATIONS[annotation] ?? {};
  return Object.hasOwn(meanings, option.toLowerCase()) ? meanings[option.toLowerCase()] : meanings[ANY];
}

export function strategyOf(object: KubeObject): Strategy {
  const { labels, annotations } = object.metadata;
  const stated: Strategy[] = [];
  let hasTypo = [annotations, labels].some((map) => Object.keys(map ?? {}).some(protectionResembling));
  for (const annotation of ANNOTATIONS) {
    // Flux reads its keys from labels too.
    const value = annotations?.[annotation] ?? labels?.[annotation];
    for (const option of value === undefined ? [] : optionsIn(annotation, value)) {
      const meaning = meaningOf(annotation, option);
      if (meaning) stated.push(meaning);
      else hasTypo ||= mayMeanProtection(annotation, option);
    }
  }
  const strategy: Strategy = Object.assign({}, ...stated);
  // A misspelt protection must not end in a deletion.
  const confirm = hasTypo && (strategy.prune ?? "allow") === "allow" && { prune: "confirm" as const };
  // Deleting an object of which git states only a part would take the rest with it.
  const partial = isPartial(object) && !strategy.prune && strategy.update !== "skip" && { prune: "orphan" as const };
  const skippedHook = hookOf(object)?.belongsToSync === false && { isSkippedHook: true as const, run: undefined };
  return { ...strategy, ...confirm, ...partial, ...skippedHook };
}

/** Returns the prune protection that this unknown annotation is probably a typo for. */
export function protectionResembling(name: string): string | undefined {
  // Most names are far from all of them, and this test is quicker than a comparison with each.
  if (!/pru|polic|opti|strat|reconc|^helm|^millrace[^/]*\/[pu]/i.test(name) || ANNOTATIONS.includes(name))
    return undefined;
  const withoutDomain = (each: string): string => each.toLowerCase().replace(/\.[^/]*\//, "/");
  return closest(name, PROTECTIONS) ?? PROTECTIONS.find((known) => withoutDomain(known) === withoutDomain(name));
}

/** Returns whether an unknown option could have been meant to keep the object. */
export function mayMeanProtection(annotation: string, option: string): boolean {
  if (annotation !== SYNC_OPTIONS) return PROTECTIONS.includes(annotation);
  // Options that are joined by something other than a comma, or written with a colon, arrive here too.
  const words = option.toLowerCase().split(/[^a-z]+/);
  const names = ["prune", "delete"];
  return !/^(prune|delete)=true$/i.test(option) && words.some((word) => names.includes(word) || closest(word, names));
}

/** Returns whether a write adopts the object from other tools. That happens once, when git first asks for it. */
export function adoptsExactly(stated: KubeObject, live: KubeObject): boolean {
  return strategyOf(stated).adopt === "exact" && !(hasOwnId(live) && strategyOf(live).adopt === "exact");
}

/** Returns the value of `millrace.dev/prune` that protects an object at least as well as its strategy does. */
export function prunePolicyOf({ prune, update, keepOnDelete }: Strategy): Strategy["prune"] {
  return prune ?? (update === "skip" || keepOnDelete ? "never" : undefined);
}
