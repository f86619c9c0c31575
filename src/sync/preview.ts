import { randomUUID } from "node:crypto";
import type { KubeClient } from "../kube/client.ts";
import type { AppId } from "../record/marks.ts";
import type { AppRecord } from "../record/record.ts";
import { RecordStore } from "../record/store.ts";

export type Preview = NonNullable<NonNullable<AppRecord["preview"]>["answer"]>;

const PATIENCE_MS = 20_000;
const TIDY_MS = 2000;

/** Asks the service what a rollback to the commit would change. Returns undefined if no service answers in time. */
export async function requestPreview(
  client: KubeClient,
  app: AppId,
  revision: string,
  signal: AbortSignal,
): Promise<Preview | undefined> {
  const id = randomUUID();
  const records = new RecordStore(client, app);
  await records.update((record) => (records.exists ? { ...record, preview: { id, revision } } : record));
  try {
    const isAnswered = ({ preview }: AppRecord): boolean => preview?.id === id && preview.answer !== undefined;
    return (await records.waitUntil(isAnswered, PATIENCE_MS, signal))?.preview?.answer;
  } finally {
    const withoutRequest = (record: AppRecord): AppRecord =>
      record.preview?.id === id ? { ...record, preview: undefined } : record;
    await records.update(withoutRequest, AbortSignal.timeout(TIDY_MS)).catch(() => {});
  }
}
