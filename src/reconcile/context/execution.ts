import type { ManifestProblem } from "../../model/manifest.ts";
import type { Lock } from "../../state/lock.ts";
import type { AppContext, Change } from "./context.ts";

/** An app's context while its lock is held. The client stops when the lock is lost. */
export interface Execution extends AppContext {
  readonly lock: Lock;
  readonly revision: string;
  /** This ends every wait when a newer commit arrives or another change fails. */
  readonly waits: AbortSignal;
  readonly changes: Change[];
  /** The API server's warnings about this sync's writes. */
  readonly serverWarnings: ManifestProblem[];
}

export function noteChange(execution: Execution, change: Change): void {
  execution.changes.push(change);
  execution.report({ type: "changed", change });
}
