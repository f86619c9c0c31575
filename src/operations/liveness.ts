import { durationParts } from "../lib/format.ts";
import { hasEnded } from "../state/lock.ts";
import type { AppRecord } from "../state/record.ts";

/** A service answers a ping in well under a second. */
export const PING_MS = 4000;
/** This release renews the heartbeat with each sync, so a sync this much later is an earlier release's. */
const OUTDATED_MS = 30_000;

/** Whether an app's status can be believed. An app that is deployed from files has none of these fields. */
export interface Liveness {
  /** This is `unknown` if only an earlier release, which leaves no heartbeat, has synced the app. */
  readonly service?: "running" | "absent" | "unknown";
  readonly serviceSeenAt?: string;
  /** When git last answered. The service stores this every few minutes, so the true time may be later. */
  readonly gitCheckedAt?: string;
  readonly gitFailingSince?: string;
  /** Says why the app may be behind git, whatever its status. */
  readonly stale?: string;
}

export function livenessOf({ source, heartbeat, ping, history }: AppRecord, now: number): Liveness {
  if (!source) return {};
  // A deploy from files empties the digest, and a service that still has the app fills it in again.
  const isFromFiles = source.digest === "";
  const synced = history.find(({ result }) => result === "succeeded" || result === "rejected");
  const isOutdated = Date.parse(synced?.finishedAt ?? "") > Date.parse(heartbeat?.at ?? "") + OUTDATED_MS;
  if (!heartbeat || (isOutdated && !isFromFiles)) return isFromFiles ? {} : { service: "unknown" };
  const { at, expiresAt, process, gitCheckedAt, gitFailingSince } = heartbeat;
  const facts = { serviceSeenAt: at, gitCheckedAt, gitFailingSince };
  const ago = (time: string): string => durationParts(Math.round((now - Date.parse(time)) / 1000)).join("");
  const isUnanswered = now - Date.parse(ping ?? "") >= PING_MS;
  if (now < Date.parse(expiresAt) && !isUnanswered && !hasEnded(process)) {
    const stale = gitFailingSince && `Git has not answered the service for ${ago(gitFailingSince)}.`;
    return { service: "running", ...facts, stale };
  }
  if (isFromFiles) return {};
  const stale =
    `No service is syncing this app. The last one was seen ${ago(at)} ago. ` +
    "It has stopped, cannot reach the cluster, or no longer has the app in its configuration.";
  return { service: "absent", ...facts, stale };
}

/** Asks the service for a sign of life. A ping that is still unanswered keeps its time. */
export function withPing(record: AppRecord, now: number): AppRecord {
  return record.source ? { ...record, ping: record.ping ?? new Date(now).toISOString() } : record;
}
