import type { KubeObject } from "../kube/object.ts";
import { RUN_ANNOTATION } from "../record/marks.ts";

export const PRUNE_ANNOTATION = "millrace.dev/prune";

export interface Strategy {
  /** `allow` is consent to delete storage, or a Namespace or CRD that holds others' objects. */
  readonly prune?: "never" | "orphan" | "confirm" | "allow";
  /** Only keeps the object when the whole app is deleted. */
  readonly keepOnDelete?: true;
  /** Only asks for consent when the whole app is deleted. */
  readonly confirmOnDelete?: true;
  /** `skip` never writes the object at all. */
  readonly update?: "create-only" | "replace" | "always-replace" | "skip";
  readonly skipWait?: true;
  readonly run?: "once" | "verify";
}

type Meanings = Readonly<Record<string, Strategy>>;

/** Stands for any value. */
const ANY = "*";
const SYNC_OPTIONS = "argocd.argoproj.io/sync-options";

/** Each annotation that is honoured, with what its values mean. A later one wins, so millrace's own come last. */
export const STRATEGY_ANNOTATIONS: Readonly<Record<string, Meanings>> = {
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
    // Alone it only chooses how Argo CD writes, and never deletes.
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
  "millrace.dev/wait": { true: {}, false: { skipWait: true } },
  [RUN_ANNOTATION]: { once: { run: "once" }, verify: { run: "verify" } },
};

const ANNOTATIONS = Object.keys(STRATEGY_ANNOTATIONS);

/** Argo CD's annotation is a list. The others hold one value. */
export function optionsIn(annotation: string, value: string): readonly string[] {
  return (annotation === SYNC_OPTIONS ? value.split(",") : [value]).map((option) => option.trim());
}

export function meaningOf(annotation: string, option: string): Strategy | undefined {
  const meanings = STRATEGY_ANNOTATIONS[annotation] ?? {};
  return Object.hasOwn(meanings, option.toLowerCase()) ? meanings[option.toLowerCase()] : meanings[ANY];
}

export function strategyOf({ metadata }: KubeObject): Strategy {
  const strategy: Strategy = {};
  for (const annotation of ANNOTATIONS) {
    // Flux reads its keys from labels too.
    const value = metadata.annotations?.[annotation] ?? metadata.labels?.[annotation];
    if (value === undefined) continue;
    // A misspelt wish about pruning, set on the live object, must not end in a deletion.
    const unreadable = /prune$|delete-strategy$/.test(annotation) ? { prune: "confirm" } : {};
    for (const option of optionsIn(annotation, value))
      Object.assign(strategy, meaningOf(annotation, option) ?? unreadable);
  }
  return strategy;
}

/** The value of `millrace.dev/prune` that protects an object at least as well as its strategy does. */
export function pruneWishOf({ prune, update, keepOnDelete }: Strategy): Strategy["prune"] {
  return prune ?? (update === "skip" || keepOnDelete ? "never" : undefined);
}
