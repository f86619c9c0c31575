import { posix } from "node:path";
import { validate as isCron } from "node-cron";
import { z } from "zod";
import { parseGoDuration } from "../argo/duration.ts";
import { awxSchema } from "../awx/model/options.ts";
import { LEVELS, POLICIES, ruleLevelError } from "../check/core/catalogue.ts";
import { sourceProblems, sourceSchema } from "./git-source.ts";
import { notifySchema } from "./notify.ts";
import { secretSchema } from "./secret.ts";

const LABEL = "[a-z0-9](?:[a-z0-9-]*[a-z0-9])?";
const ENDS_RULE = "and start and end with a letter or digit";

export const namespaceSchema = z
  .string()
  .max(63)
  .regex(new RegExp(`^${LABEL}$`), `must hold only lower-case letters, digits and "-", ${ENDS_RULE}`);

export const objectNameSchema = z
  .string()
  .max(253)
  .regex(
    new RegExp(`^${LABEL}(?:\\.${LABEL})*$`),
    `must hold only lower-case letters, digits, "-" and ".", ${ENDS_RULE}`,
  );

/** Node fires a much longer timer at once. */
const MAX_DURATION_MS = 576 * 3_600_000;
const DURATION_MESSAGE = "must be a duration with a unit (ms, s, m or h), such as 30s or 1h30m";

/** Parses a duration to milliseconds. */
const durationSchema = z
  .string(DURATION_MESSAGE)
  .transform(parseGoDuration)
  .pipe(z.number(DURATION_MESSAGE).min(1, "must be 1ms or more").max(MAX_DURATION_MS, "must be 576h or less"))
  .transform(Math.round);

type Interval = { readonly everyMs: number } | { readonly cron: string };

const INTERVAL_MESSAGE = 'must be a duration such as 30s or 5m, or a cron expression such as "*/5 * * * *"';

const intervalSchema = z
  .string(INTERVAL_MESSAGE)
  .trim()
  .transform((text, context): Interval => {
    const duration = durationSchema.safeParse(text);
    if (duration.success) return { everyMs: duration.data };
    // node-cron expands each range before it checks it, so a range of a billion days would use up the memory.
    if (/^@|\s/.test(text) && !/\d{5}/.test(text) && isCron(text)) return { cron: text };
    context.addIssue({ code: "custom", message: INTERVAL_MESSAGE });
    return z.NEVER;
  });

const folderSchema = z
  .string()
  .refine((path) => !path.includes("\\"), 'must use "/" between folders')
  .transform((path) => posix.normalize(path.replace(/^\/+/, "")).replace(/^\.?\/?$|\/$/, ""))
  .refine((path) => !/^\.\.(\/|$)/.test(path), "must stay inside the repository");

const textsSchema = z.array(z.string().min(1)).default([]);

const rulesSchema = z.record(z.string(), z.enum(LEVELS)).superRefine((rules, context) => {
  for (const [name, level] of Object.entries(rules)) {
    const message = ruleLevelError(name, level);
    if (message) context.addIssue({ code: "custom", path: [name], message });
  }
});

export const appSchema = z
  .strictObject({
    name: objectNameSchema.max(63),
    ...sourceSchema.shape,
    path: folderSchema.default(""),
    namespace: namespaceSchema,
    interval: intervalSchema.prefault("30s"),
    webhook: z.strictObject({ secret: secretSchema }).optional(),
    include: textsSchema,
    exclude: textsSchema,
    prune: z.boolean().default(true),
    allowEmpty: z.boolean().default(false),
    drift: z.enum(["repair", "report", "ignore"]).default("repair"),
    onInvalid: z.enum(["reject", "hold-back"]).default("reject"),
    dryRun: z.boolean().default(true),
    timeout: durationSchema.prefault("5m"),
    policy: z.enum(POLICIES).optional(),
    rules: rulesSchema.default({}),
    serviceAccount: objectNameSchema.optional(),
    helm: z.strictObject({ valuesFiles: textsSchema, releaseName: objectNameSchema.max(53).optional() }).optional(),
    notify: notifySchema.optional(),
    awx: awxSchema.optional(),
  })
  .superRefine(
    (app, context) => {
      for (const [path, message] of sourceProblems(app)) context.addIssue({ code: "custom", path, message });
    },
    // This check also runs when other keys are invalid, so that all problems are reported at once.
    {
      when: ({ value }) =>
        z.object({ repo: z.string().min(1), auth: z.object({}).optional() }).safeParse(value).success,
    },
  );
