import type { KubeObject } from "./object.ts";

export const HELM_HOOK = "helm.sh/hook";

/** For each tool's annotation, the events that a sync stands for. */
const SYNC_EVENTS: Readonly<Record<string, RegExp>> = {
  [HELM_HOOK]: /-(install|upgrade)$/,
  "argocd.argoproj.io/hook": /^(pre|post)?sync$/,
};

export interface Hook {
  readonly annotation: string;
  readonly events: readonly string[];
  /** False for a hook of deletion, rollback, tests or failure, and for one that is misspelt or asks to be skipped. */
  readonly belongsToSync: boolean;
}

/** Argo CD's annotation wins over Helm's, as it does in Argo CD. */
export function hookOf({ metadata }: KubeObject): Hook | undefined {
  const annotation = Object.keys(SYNC_EVENTS).findLast((name) => metadata.annotations?.[name]?.trim());
  if (!annotation) return undefined;
  const events = (metadata.annotations?.[annotation] ?? "").split(",").map((event) => event.trim().toLowerCase());
  const belongsToSync = events.some((event) => SYNC_EVENTS[annotation]?.test(event)) && !events.includes("skip");
  return { annotation, events, belongsToSync };
}
