import type { Approval } from "./approval.ts";

export const RUN_STATUSES = ["pending", "running", "waiting", "successful", "failed", "canceled"] as const;

export type RunStatus = (typeof RUN_STATUSES)[number];

export type StepStatus = RunStatus | "skipped";

export interface Step {
  /** The path of names from the entrypoint, such as `deploy/migrate`. */
  readonly id: string;
  readonly name: string;
  readonly status: StepStatus;
  /** The key in Argo's `status.nodes`. */
  readonly argoNode?: string;
  readonly startedAt?: string;
  readonly finishedAt?: string;
  readonly message?: string;
  readonly outputs: Readonly<Record<string, string>>;
  readonly artifacts: readonly string[];
  readonly approval?: Approval;
  /** The ids of the sibling steps that it waited for. */
  readonly after: readonly string[];
  readonly children: readonly Step[];
}
