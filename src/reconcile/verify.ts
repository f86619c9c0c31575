import { randomUUID } from "node:crypto";
import { CodedError } from "../lib/errors.ts";
import { logSkip } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";
import { contentToVerify } from "./execute/due-runs.ts";
import { runName, runObject, submitRun } from "./execute/submit.ts";
import { awaitRunEnd, NotReadyError } from "./execute/wait.ts";

export class VerificationError extends CodedError {
  constructor(message: string, cause?: unknown) {
    super("verification-failed", message, { cause });
  }
}

/** Runs the `verify` Workflows, unless this very content has passed them. Returns the content's digest if there are any. */
export async function verify(execution: Execution, plan: Plan): Promise<string | undefined> {
  const { lock, records, revision } = execution;
  const runs = plan.index.runs.filter(({ key, strategy }) => strategy.run === "verify" && !plan.heldBack.has(key));
  if (plan.isAlreadySynced || runs.length === 0) return undefined;
  const content = contentToVerify(plan);
  if (records.current.verified?.content === content) {
    logSkip(execution, "verify", "the same objects have passed before");
    return content;
  }

  const earlier = records.current.verifying;
  const isResumed =
    earlier?.revision === revision && earlier.content === content && !(earlier.failure && plan.target.request);
  if (isResumed && earlier.failure) throw new VerificationError(earlier.failure);
  const verifying = isResumed ? earlier : { revision, content, id: randomUUID() };
  await lock.update((record) => ({ ...record, verifying }));
  const objects = runs.map((item) => runObject(execution, item, runName(item, verifying.id)));
  await Promise.all(objects.map((run) => submitRun(execution, run)));
  await Promise.all(objects.map((run) => awaitRunEnd(execution, run))).catch((error) => {
    throw error instanceof NotReadyError
      ? new VerificationError(`Verification failed. ${error.message}`, error)
      : error;
  });
  return content;
}
