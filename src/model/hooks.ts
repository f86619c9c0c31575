import type { KubeObject } from "./object.ts";

export const HELM_HOOK = "helm.sh/hook";

/** The hook events that correspond to a sync, for each tool's annotation. */
const SYNC_EVENTS: Readonly<Record<string, RegExp>> = {
  [HELM_HOOK]: /-(install|upgrade)$/,
  "argocd.argoproj.io/hook": /^(pre|post)?sync$/,
};

interface Hook {
  readonly annotation: string;
  readonly events: readonly string[];
  /** This is false for a delete, rollback, test or failure hook, and for one that is misspelt or marked `skip`. */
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
