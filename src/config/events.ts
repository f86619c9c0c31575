export const SYNC_EVENTS = ["sync-succeeded", "sync-rejected", "sync-failed", "sync-rolled-back"] as const;
export const RUN_EVENTS = ["run-started", "run-succeeded", "run-failed"] as const;
export const APPROVAL_EVENTS = [
  "approval-waiting",
  "approval-approved",
  "approval-denied",
  "approval-timed-out",
] as const;
export const EVENT_TYPES = [...SYNC_EVENTS, ...RUN_EVENTS, ...APPROVAL_EVENTS, "schedule-overdue"] as const;

export type EventType = (typeof EVENT_TYPES)[number];
