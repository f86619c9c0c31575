import { z } from "zod";
import { appSchema } from "./apps.ts";
import { named, optionalText, text, time } from "./common.ts";
import { runSchema } from "./runs.ts";

const nothing = z.object({});

const logLineSchema = named("LogLine", { namespace: text, pod: text, container: text, step: optionalText, time, text });

export const LOG_EVENTS = { line: logLineSchema, notice: z.object({ text }) };
export const LIVE_EVENTS = { ready: nothing, app: appSchema, run: runSchema, "run-deleted": runSchema };
export const LAST_EVENTS = { end: nothing, error: z.object({ status: z.number(), error: text }) };

export type LogLine = z.infer<typeof logLineSchema>;
