import { z } from "zod";
import { secretSchema } from "./secret.ts";

export const SYNC_EVENTS = ["sync-succeeded", "sync-rejected", "sync-failed", "sync-rolled-back"] as const;
export const RUN_EVENTS = ["run-started", "run-succeeded", "run-failed"] as const;
export const APPROVAL_EVENTS = [
  "approval-waiting",
  "approval-approved",
  "approval-denied",
  "approval-timed-out",
] as const;
const EVENT_TYPES = [...SYNC_EVENTS, ...RUN_EVENTS, ...APPROVAL_EVENTS, "schedule-overdue"] as const;

export type EventType = (typeof EVENT_TYPES)[number];

const name = z.string().min(1).optional();
/** The PEM certificates that are trusted for this target in place of the default ones. */
const ca = secretSchema.optional();
const events = z.array(z.enum(EVENT_TYPES)).default([...EVENT_TYPES]);

const plainUrl = z
  .url({ protocol: /^https?$/, error: "must be an http or https URL" })
  .refine((url) => !/^[^/]*\/\/[^/]*@/.test(url), "must hold no user name or password");

const urlOrSecret = z.union([plainUrl, secretSchema], "must be an http or https URL, {env: NAME} or {file: PATH}");

const webhook = z.strictObject({
  type: z.literal("webhook"),
  name,
  ca,
  events,
  url: urlOrSecret,
  secret: secretSchema.optional(),
});

/** Whoever knows the URL of an incoming webhook can post to its channel, so it is a secret. */
const slack = z.strictObject({ type: z.literal("slack"), name, ca, events, url: secretSchema });

const commitStatus = z.strictObject({
  type: z.enum(["github", "gitlab", "gitea"]),
  name,
  ca,
  events: z.array(z.enum([...SYNC_EVENTS, ...RUN_EVENTS])).default([...SYNC_EVENTS]),
  token: secretSchema,
  apiUrl: plainUrl.optional(),
  plainContext: z.boolean().optional(),
  repository: z
    .string()
    .regex(/^(?!.*\.\.)[\w.-]+(\/[\w.-]+)+$/, "must be the repository's path, such as acme/workflows")
    .optional(),
});

export const notifySchema = z.array(z.discriminatedUnion("type", [webhook, slack, commitStatus]));

export type WebhookTarget = Readonly<z.infer<typeof webhook>>;
export type SlackTarget = Readonly<z.infer<typeof slack>>;
export type CommitStatusTarget = Readonly<z.infer<typeof commitStatus>>;
export type NotifyTarget = WebhookTarget | SlackTarget | CommitStatusTarget;
