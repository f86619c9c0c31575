import type { Route } from "../awx/model/descriptor.ts";
import type { APPROVAL_EVENTS, RUN_EVENTS, SYNC_EVENTS } from "../config/notify.ts";
import type { Problem } from "../model/problem.ts";
import type { AppId } from "../state/ownership.ts";

interface EventBase {
  readonly app: AppId;
  /** The commit that the event is about. After a rollback, it is the commit that failed. */
  readonly revision?: string;
  readonly message?: string;
  /** The AWX notifications that want the event. They are not part of the body. */
  readonly routes?: readonly Pick<Route, "name" | "type" | "url">[];
}

export interface SyncEvent extends EventBase {
  readonly type: (typeof SYNC_EVENTS)[number];
  /** The number of objects for each operation, such as `{create: 2}`. */
  readonly counts?: Readonly<Record<string, number>>;
  readonly problems?: readonly Pick<Problem, "severity" | "rule" | "file" | "line" | "column" | "message">[];
  /** The commit changed only other files, so the event goes only to commit statuses. */
  readonly isStatusOnly?: boolean;
}

export interface RunSummary {
  readonly namespace: string;
  readonly name: string;
  readonly template: string;
  readonly status: string;
  readonly startedAt?: string;
  readonly finishedAt?: string;
  readonly failedStep?: { readonly id: string; readonly message?: string };
  /** Whether the run's steps are in Argo's database, where they cannot be listed. */
  readonly offloaded: boolean;
}

interface StepSummary {
  readonly id: string;
  readonly status: string;
  readonly message?: string;
}

export interface RunEvent extends EventBase {
  readonly type: (typeof RUN_EVENTS)[number];
  readonly run: RunSummary;
  readonly steps: readonly StepSummary[];
  /** The AWX node whose job or workflow the event is about. Such an event goes only to its `routes`. */
  readonly node?: string;
}

interface ApprovalEvent extends EventBase {
  readonly type: (typeof APPROVAL_EVENTS)[number];
  readonly run: RunSummary;
  readonly step: { readonly id: string; readonly by?: string; readonly comment?: string };
}

interface ScheduleEvent extends EventBase {
  readonly type: "schedule-overdue";
  readonly schedule: { readonly namespace: string; readonly name: string; readonly dueAt: string };
}

/** An event's fields are also the body of a webhook, so their names are public. */
export type AppEvent = SyncEvent | RunEvent | ApprovalEvent | ScheduleEvent;
