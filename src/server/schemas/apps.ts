import { z } from "zod";
import { APP_VERBS } from "../auth/rights.ts";
import { hiddenCount, named, nameFields, objectFields, optionalText, text, time } from "./common.ts";
import { runSchema } from "./runs.ts";

const RESULTS = ["succeeded", "failed", "rejected", "superseded"] as const;
const refFields = { group: text, ...objectFields };

const problemSchema = named("Problem", {
  severity: z.enum(["error", "warning"]),
  rule: text,
  file: text,
  line: z.number(),
  column: z.number(),
  message: text,
  excerpt: optionalText.describe("The source line, unless it could hold a secret"),
});

const heldSchema = named("HeldObject", { ...objectFields, reason: text, message: text });

const changesSchema = z.array(z.object({ op: text, ...objectFields }));

export const appSchema = named("App", {
  ...nameFields,
  status: z.enum([...RESULTS, "syncing", "paused", "rolled-back", "unknown"]),
  message: optionalText,
  revision: optionalText.describe("The live commit"),
  subject: optionalText.describe("Of the live commit"),
  tip: optionalText.describe("The newest commit of the ref"),
  source: z.object({ repo: text, ref: optionalText, path: text }).optional(),
  paused: z.boolean(),
  pin: z.object({ revision: text, cause: z.enum(["rollback", "verification"]) }).optional(),
  lastSyncAt: time.optional(),
  service: z
    .enum(["running", "absent", "unknown"])
    .optional()
    .describe("Whether a service syncs the app. It is unknown if only an earlier release has"),
  serviceSeenAt: time.optional(),
  gitCheckedAt: time.optional().describe("When git last answered. It is stored every few minutes, so it may lag"),
  gitFailingSince: time.optional(),
  stale: optionalText.describe("Why the app may be behind git, whatever its status"),
  heldCount: z.number(),
  driftedCount: z.number(),
  warnings: z.array(text).describe("What is going wrong beside the syncs, such as a refused watch"),
  problems: z.array(problemSchema).describe("Of the last commit that was tried"),
});

export const appListSchema = named("AppList", { apps: z.array(appSchema) });

const appObjectSchema = named("AppObject", {
  ...refFields,
  health: z.enum(["healthy", "progressing", "failed"]),
  message: text,
  createdAt: time.optional(),
  revision: optionalText.describe("The commit that last changed it"),
  calls: z.array(z.object(objectFields)).describe("The templates that it refers to"),
});

export const appDetailSchema = named("AppDetail", {
  ...appSchema.shape,
  pausedBy: optionalText,
  objects: z.array(appObjectSchema),
  held: z.array(heldSchema),
  drifted: z.array(z.object({ ...objectFields, message: optionalText.describe("Why it cannot be repaired") })),
  applied: changesSchema.optional().describe("Up to 50 changes that were made, if the last sync failed half way"),
  notApplied: changesSchema.optional().describe("Up to 50 changes that it did not make"),
  hiddenCount,
  allowed: z.array(z.enum(APP_VERBS)).describe("What the caller may do"),
});

const syncSchema = named("Sync", {
  revision: text,
  subject: optionalText,
  result: z.enum(RESULTS),
  trigger: text,
  startedAt: time,
  finishedAt: time,
  liveAt: time.optional(),
  message: optionalText,
  counts: z.record(text, z.number()),
  isLive: z.boolean().describe("Its commit has the content that is live"),
  changes: changesSchema.describe("Up to 50, of those that the caller may see"),
});

export const historySchema = named("History", { history: z.array(syncSchema) });

const scheduleSchema = named("Schedule", {
  ...nameFields,
  schedules: z.array(text),
  timezone: optionalText,
  suspended: z.boolean(),
  lastAt: time.optional(),
  lastRun: runSchema.optional().describe("The newest of its runs that the caller may see"),
  nextAt: time.optional(),
  missedAt: time.optional().describe("The first firing that was missed since the last that happened"),
  overdueSeconds: z.number(),
  message: optionalText,
});

export const scheduleListSchema = named("ScheduleList", { schedules: z.array(scheduleSchema) });

const affected = z.object({ ...refFields, nextFiring: time.optional(), suspended: z.boolean().optional() });

export const planSchema = named("Plan", {
  revision: text,
  subject: text,
  changes: z.array(
    z.object({
      op: z.enum(["create", "update", "replace", "delete", "unchanged"]),
      ...refFields,
      note: optionalText,
      partial: z.literal(true).optional().describe("Git states only a part of the object"),
      untried: z.literal(true).optional().describe("The API server can judge it only after other changes are made"),
      removes: z.array(text).optional().describe("Fields that go although someone else set them"),
      diff: z.array(text).optional().describe("Unified diff lines, with a Secret's values masked"),
    }),
  ),
  held: z.array(heldSchema),
  runs: z.array(z.object({ ...refFields, when: text })),
  reach: z.array(z.object({ ...refFields, affects: z.array(affected) })),
  problems: z.array(problemSchema),
  hiddenCount,
});

export type App = z.infer<typeof appSchema>;
export type AppDetail = z.infer<typeof appDetailSchema>;
export type Plan = z.infer<typeof planSchema>;
export type Problem = z.infer<typeof problemSchema>;
export type Schedule = z.infer<typeof scheduleSchema>;
export type Sync = z.infer<typeof syncSchema>;
