import type { AddressInfo } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { type Logger, pino } from "pino";
import { collectDefaultMetrics, Registry } from "prom-client";
import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { watchConfig } from "../config/watch.ts";
import { Apps } from "../controller/apps.ts";
import { Leadership } from "../controller/leadership.ts";
import { connect } from "../kube/client.ts";
import type { KubeconfigChoice } from "../kube/kubeconfig.ts";
import { onAbort } from "../lib/async.ts";
import { debugError, setDebugSink } from "../lib/debug.ts";
import { messageOf } from "../lib/errors.ts";
import { RunMetrics } from "../metrics/runs.ts";
import { SyncMetrics } from "../metrics/syncs.ts";
import { Notifier } from "../notify/notifier.ts";
import type { Sender } from "../notify/post.ts";
import { Repositories } from "../source/git/repositories.ts";
import { pageRoutes } from "./page.ts";
import { apiRoutes } from "./routes.ts";
import { listen } from "./server.ts";
import { webhookRoutes } from "./webhooks.ts";

interface ServeOptions extends KubeconfigChoice {
  /** Logs at debug level, even if the configuration asks for less. */
  readonly debug?: boolean;
}

const NEEDS_RESTART = ["listen", "cacheDir", "leaderElection"] as const;

/** Runs until the signal fires, and then stops cleanly. */
export async function serve(configFile: string, options: ServeOptions, signal: AbortSignal): Promise<void> {
  let config = await loadConfig(configFile);
  const client = connect(options, signal);
  const formatters = { level: (level: string) => ({ level }) };
  const log = pino({ base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters }, process.stdout);
  setLogLevel(log, config, options);
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  const { cacheDir } = config;
  const repositories = new Repositories({ cacheDir, log });
  logUncaughtErrors(log);
  const warn = (fields: { readonly app?: string }, message: string): void => {
    log.warn(fields, message);
    if (fields.app) apps.noteWarning(fields.app, message);
  };
  const senderOf = (app: string): Sender => ({ ...apps.senderOf(app), cluster: config.clusterName });
  const notifier = new Notifier({ log: { warn }, externalUrl: () => config.externalUrl, senderOf });
  const metrics = { metrics: new SyncMetrics(registry), runMetrics: new RunMetrics(registry) };
  const apps: Apps = new Apps({ client, repositories, cacheDir, log, notifier, ...metrics });
  const leadership = new Leadership({ client, apps, registry, log });

  const webhooks = webhookRoutes({
    secretOf: (name) => config.apps.find((app) => app.name === name)?.webhook?.secret,
    trigger: (name) => leadership.webhook(name),
    log,
  });
  const routers = [webhooks, apiRoutes({ client, config: () => config, repositories, log, signal }), pageRoutes()];
  const isReady = (): boolean => !signal.aborted;
  const server = await listen(config.listen, { metrics: metrics.runMetrics, routers, isReady, log });
  const { address, port } = server.address() as AddressInfo;
  log.info({ address, port, cluster: client.cluster.server, apps: config.apps.length }, "listening");
  leadership.start(config, signal);

  const reload = (next: Config): void => {
    const ignored = NEEDS_RESTART.filter((key) => !isDeepStrictEqual(next[key], config[key]));
    if (ignored.length > 0) log.warn({ keys: ignored }, "these keys take effect after a restart");
    config = next;
    setLogLevel(log, next, options);
    void leadership.configure(next.apps).then(() => log.info({ apps: next.apps.length }, "configuration reloaded"));
  };
  const keepOld = (error: unknown): void =>
    log.error({ cause: messageOf(error) }, "the new configuration is invalid, so the old one stays");
  watchConfig(configFile, { current: config, onChange: reload, onError: keepOld, signal });

  await new Promise<void>((resolve) => onAbort(signal, resolve));
  log.info("stopping");
  server.close();
  await leadership.stop();
  await Promise.all([notifier.close(), repositories.close()]);
  server.closeAllConnections();
}

/** Logs errors that escape an app's own handlers, because they must not stop the other apps. */
function logUncaughtErrors(log: Logger): void {
  let last: string | undefined;
  const onError = (error: unknown): void => {
    const cause = messageOf(error);
    if (cause === last) return;
    log.error({ cause }, "an unexpected error in the background");
    debugError("the causes of the unexpected error", error);
    last = cause;
  };
  process.on("unhandledRejection", onError).on("uncaughtException", onError);
}

function setLogLevel(log: Logger, { logLevel }: Config, { debug }: ServeOptions): void {
  log.level = debug && logLevel !== "trace" ? "debug" : logLevel;
  setDebugSink(log.isLevelEnabled("debug") ? (message, fields) => log.debug(fields, message) : undefined);
}
