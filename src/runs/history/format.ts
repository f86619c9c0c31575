import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import * as z from "zod/mini";
import { APPROVAL_EVENTS, RUN_EVENTS } from "../../config/notify.ts";
import { CodedError } from "../../lib/errors.ts";
import { textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { truncate } from "../../notify/text.ts";
import { type AppId, HISTORY_LABEL } from "../../state/ownership.ts";
import { RUN_STATUSES } from "../step.ts";

const HISTORY_FORMAT = 1;
const DATA_KEY = "runs.json.gz";
/** A ConfigMap may hold 1 MiB. */
const MAX_PACKED_BYTES = 900_000;
const MAX_TEXT_LENGTH = 200;
const MAX_UNPACKED_BYTES = 32 * 2 ** 20;

const text = z.string();
const optionalText = z.optional(text);
const failedStep = z.optional(z.object({ id: text, message: optionalText }));

const storedRun = z.object({
  namespace: text,
  name: text,
  uid: text,
  status: z.enum(RUN_STATUSES),
  message: optionalText,
  failedStep,
  template: text,
  /** What the run itself names, if it only calls `template`. The kind is this one's. */
  ownTemplate: optionalText,
  templateKind: z.optional(z.enum(["WorkflowTemplate", "ClusterWorkflowTemplate"])),
  /** The key of the object that `template` names, or else `once` or `verify`. */
  source: text,
  schedule: optionalText,
  purpose: z.optional(z.enum(["once", "verify"])),
  revision: optionalText,
  startedBy: optionalText,
  canceledBy: optionalText,
  createdAt: text,
  startedAt: optionalText,
  finishedAt: optionalText,
});

/** These fields say what has been reported of a run so far. */
const openRun = z.extend(storedRun, {
  /** When this attempt began to wait for its turn. */
  queuedAt: text,
  hasWorked: z.boolean(),
  isHeld: z.optional(z.boolean()),
  waiting: z.array(text),
  notifying: z.optional(z.record(text, z.enum([...RUN_STATUSES, "skipped"]))),
});

const runEnd = z.object({
  id: text,
  template: text,
  status: z.enum(["successful", "failed", "canceled"]),
  seconds: z.optional(z.number()),
});

const about = { revision: optionalText, message: optionalText };
const aboutRun = {
  ...about,
  run: z.object({
    namespace: text,
    name: text,
    template: text,
    status: text,
    startedAt: optionalText,
    finishedAt: optionalText,
    failedStep,
    offloaded: z.boolean(),
  }),
};

// Whoever may edit ConfigMaps can forge these, so they hold no app, no URL to post to, and no result of a sync.
const storedEvent = z.union([
  z.object({
    type: z.enum(RUN_EVENTS),
    ...aboutRun,
    steps: z.readonly(z.array(z.object({ id: text, status: text, message: optionalText }))),
    node: optionalText,
  }),
  z.object({
    type: z.enum(APPROVAL_EVENTS),
    ...aboutRun,
    step: z.object({ id: text, by: optionalText, comment: optionalText }),
  }),
  z.object({
    type: z.literal("schedule-overdue"),
    ...about,
    schedule: z.object({ namespace: text, name: text, dueAt: text }),
  }),
]);

/** What has been reported of a schedule. */
const scheduleFault = z.object({
  key: text,
  /** A digest of the fields that say when it fires. */
  timing: text,
  missedAt: optionalText,
  blockedBy: optionalText,
  /** A digest of an error that Argo still shows, although it has been dealt with. */
  staleError: optionalText,
  /** It was deleted while its app was paused. `missedAt` is then the first firing that it owes. */
  isDeleted: z.optional(z.boolean()),
});

const journal = z.object({
  /** Every run that ended before this time has been dealt with. `ended` lists those that have been since. */
  sinceMs: z.number(),
  ended: z.array(z.tuple([text, z.number()])),
  open: z.array(openRun),
  /** The ends that no scrape has seen yet, and the events that are not delivered yet, by id. */
  uncounted: z.array(runEnd),
  unsent: z.array(z.tuple([text, storedEvent])),
  schedules: z.array(scheduleFault),
  /** Whether a Prometheus scraped the leader that wrote this. */
  isScraped: z.optional(z.boolean()),
});

/** Only an app's main ConfigMap has `journal`, and `archives`, which lists the numbers of its further ones. */
const content = z.object({
  results: z.array(storedRun),
  journal: z.optional(journal),
  archives: z.optional(z.array(z.number())),
});

export type StoredRun = Readonly<z.infer<typeof storedRun>>;
export type OpenRun = Readonly<z.infer<typeof openRun>>;
export type RunEnd = Readonly<z.infer<typeof runEnd>>;
export type StoredEvent = Readonly<z.infer<typeof storedEvent>>;
export type ScheduleFault = Readonly<z.infer<typeof scheduleFault>>;
export type StoredJournal = Readonly<z.infer<typeof journal>>;
export type Content = Readonly<z.infer<typeof content>>;

/** Keeps only the fields that a result has, and shortens its texts. */
export function toResult(run: StoredRun): StoredRun {
  const { message, failedStep: step } = run;
  const failedStep = step && { id: storedText(step.id), message: step.message && storedText(step.message) };
  return storedRun.parse({ ...run, message: message && storedText(message), failedStep });
}

export function storedText(text: string): string {
  return truncate(text, MAX_TEXT_LENGTH);
}

/** A damaged ConfigMap reads as empty. Throws if this release must not overwrite it. */
export async function readContent(configMap: KubeObject): Promise<Content> {
  const { namespace, name, labels } = configMap.metadata;
  if (labels?.[HISTORY_LABEL] === undefined && textAt(configMap, "binaryData", DATA_KEY) === undefined)
    throw new CodedError("not-a-history", `ConfigMap ${namespace}/${name} is no history of runs. Rename it.`);
  if (Number(textAt(configMap, "data", "format")) > HISTORY_FORMAT)
    throw new CodedError("newer-history", `ConfigMap ${namespace}/${name} needs a newer millrace.`);
  try {
    const packed = Buffer.from(textAt(configMap, "binaryData", DATA_KEY) ?? "", "base64");
    const json = await promisify(gunzip)(packed, { maxOutputLength: MAX_UNPACKED_BYTES });
    return content.parse(JSON.parse(json.toString()));
  } catch {
    return { results: [] };
  }
}

/** `build` is asked for a share of its usual size, which is halved until the content fits. */
export async function historyConfigMap(
  app: AppId,
  metadata: KubeObject["metadata"],
  build: (share: number) => Content,
): Promise<KubeObject> {
  for (let share = 1; ; share /= 2) {
    const json = Buffer.from(JSON.stringify(build(share)));
    const packed = await promisify(gzip)(json);
    if (packed.length > MAX_PACKED_BYTES || json.length > MAX_UNPACKED_BYTES) continue;
    return {
      apiVersion: "v1",
      kind: "ConfigMap",
      metadata: { ...metadata, labels: { ...metadata.labels, [HISTORY_LABEL]: app.name } },
      data: { format: String(HISTORY_FORMAT) },
      binaryData: { [DATA_KEY]: packed.toString("base64") },
    };
  }
}
