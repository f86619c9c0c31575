import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { z } from "zod";
import { appSchema, namespaceSchema, objectNameSchema } from "./app.ts";

const LISTEN_MESSAGE = 'must be HOST:PORT, such as 127.0.0.1:8080, 0.0.0.0:8080 or "[::1]:8080"';

const listenSchema = z.string(LISTEN_MESSAGE).transform((text, context) => {
  const [, ipv6, name, port] = /^(?:\[(.+)\]|([\w.-]*)):(\d{1,5})$/.exec(text) ?? [];
  if (Number(port) <= 65535 && (ipv6 === undefined || isIPv6(ipv6))) {
    return { host: ipv6 ?? (name || "0.0.0.0"), port: Number(port) };
  }
  context.addIssue({ code: "custom", message: LISTEN_MESSAGE });
  return z.NEVER;
});

const externalUrlSchema = z
  .string()
  .refine(
    (url) => /^https?:\/\/[^@?#\s]+$/i.test(url) && URL.canParse(url),
    "must be an http or https URL with no credentials, ? or #",
  )
  .transform((url) => url.replace(/\/+$/, ""));

const CLUSTER_NAME_MESSAGE = 'must be 1 to 63 letters, digits, "-", "_" or ".", such as prod-eu';

const clusterNameSchema = z.string(CLUSTER_NAME_MESSAGE).regex(/^[\w.-]{1,63}$/, CLUSTER_NAME_MESSAGE);

const appsSchema = z.array(appSchema).superRefine(
  (apps, context) => {
    const names = apps.map((app) => app?.name);
    for (const [index, name] of names.entries()) {
      const first = names.indexOf(name);
      if (name === undefined || first === index) continue;
      context.addIssue({ code: "custom", path: [index, "name"], message: `is already the name of apps[${first}]` });
    }
  },
  { when: ({ value }) => Array.isArray(value) },
);

export const configSchema = z.strictObject({
  listen: listenSchema.prefault("127.0.0.1:8080"),
  cacheDir: z
    .string()
    .min(1)
    .default(() => join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "millrace")),
  logLevel: z.enum(["trace", "debug", "info", "warn", "error", "fatal", "silent"]).default("info"),
  externalUrl: externalUrlSchema.optional(),
  clusterName: clusterNameSchema.optional(),
  leaderElection: z.strictObject({ name: objectNameSchema, namespace: namespaceSchema }).optional(),
  apps: appsSchema,
});

export type Config = Readonly<z.infer<typeof configSchema>>;
export type AppConfig = Readonly<z.infer<typeof appSchema>>;
