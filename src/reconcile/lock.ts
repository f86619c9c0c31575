import { childController } from "../lib/async.ts";
import { acquireLock, type Lock } from "../state/lock.ts";
import type { AppContext } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";

export function lockApp({ records, client, holder, report, signal }: AppContext, giveUp?: AbortSignal): Promise<Lock> {
  const onWait = (other: string): void =>
    report({ type: "waiting", subject: "the app's lock", message: `held by ${other}` });
  return acquireLock(records, { holder, now: () => client.now(), onWait, signal, giveUp });
}

export function newExecution(context: AppContext, lock: Lock, revision: string, superseded?: AbortSignal): Execution {
  const { signal: waits } = childController(lock.signal, superseded);
  return {
    ...context,
    client: context.client.until(lock.signal),
    lock,
    revision,
    waits,
    changes: [],
    serverWarnings: [],
  };
}
