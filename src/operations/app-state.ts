import type { KubeClient } from "../kube/client.ts";
import { messageOf } from "../lib/errors.ts";
import { counted } from "../lib/format.ts";
import { CONFIG_MAP } from "../model/kinds.ts";
import type { KubeObject } from "../model/object.ts";
import { liveHolder } from "../state/lock.ts";
import { type AppId, RECORD_LABEL, recordName } from "../state/ownership.ts";
import { type AppRecord, parseRecord, type SyncResult } from "../state/record.ts";
import { type Liveness, livenessOf } from "./liveness.ts";

/** A summary of an app, read from its record alone. */
export interface AppState extends AppId, Liveness {
  readonly status: SyncResult | "syncing" | "paused" | "rolled-back" | "unknown";
  readonly message?: string;
  /** The live revision, and the newest commit of the ref. */
  readonly revision?: string;
  readonly tip?: string;
  readonly source?: { readonly repo: string; readonly ref?: string; readonly path: string };
  readonly paused: boolean;
  readonly pin?: AppRecord["pin"];
  readonly lastSyncAt?: string;
  readonly heldCount: number;
  readonly driftedCount: number;
  /** The errors outside of syncs, such as a forbidden watch. */
  readonly warnings: string[];
}

export function stateOf(app: AppId, record: AppRecord, now: number): AppState {
  const { source, pin, status } = record;
  return {
    ...app,
    status: statusOf(record, now),
    message:
      (isRejectedSincePin(record) ? undefined : pin?.message) ?? status?.message ?? describeFailedRepairs(record),
    revision: record.revision,
    tip: record.tip,
    source: source && { repo: source.repo, ref: source.ref, path: source.path },
    paused: record.paused !== undefined,
    pin: pin && { revision: pin.revision, tip: pin.tip, cause: pin.cause, message: pin.message },
    lastSyncAt: record.history[0]?.finishedAt,
    ...livenessOf(record, now),
    heldCount: record.held?.count ?? 0,
    driftedCount: record.drifted?.count ?? 0,
    warnings: record.warnings ?? [],
  };
}

/** Returns whether the status describes a commit that came after the pin and did not sync. */
export function isRejectedSincePin({ pin, tip, status }: AppRecord): boolean {
  return pin !== undefined && pin.tip !== tip && status?.revision === tip && status?.result !== "succeeded";
}

export function describeFailedRepairs({ drifted }: AppRecord): string | undefined {
  const count = drifted?.objects.filter(({ message }) => message).length;
  return count ? `The cluster is not yet what git says: ${counted(count, "object")} cannot be repaired.` : undefined;
}

/** Lists the apps of one namespace, or of all if none is given. */
export async function listApps(client: KubeClient, namespace: string | undefined): Promise<readonly AppState[]> {
  const configMaps = await client.list({ ...CONFIG_MAP, namespace, labelSelector: RECORD_LABEL });
  return configMaps.flatMap((configMap) => {
    const app = {
      namespace: configMap.metadata.namespace ?? "",
      name: configMap.metadata.labels?.[RECORD_LABEL] ?? "",
    };
    return configMap.metadata.name === recordName(app) ? [readState(app, configMap, client.now())] : [];
  });
}

function readState(app: AppId, configMap: KubeObject, now: number): AppState {
  const unreadable = (message: string): AppState => ({ ...stateOf(app, { scopes: [], history: [] }, now), message });
  try {
    const record = parseRecord(app, configMap);
    return record ? stateOf(app, record, now) : unreadable("Its record is damaged. The next sync rebuilds it.");
  } catch (error) {
    return unreadable(messageOf(error));
  }
}

function statusOf(record: AppRecord, now: number): AppState["status"] {
  if (record.paused) return "paused";
  if (liveHolder(record, now)) return "syncing";
  const isRolledBack = record.pin?.cause === "verification" || record.status?.result === "succeeded";
  if (record.pin && isRolledBack && !isRejectedSincePin(record)) return "rolled-back";
  return record.status?.result ?? "unknown";
}
