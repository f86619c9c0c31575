import { type Command, InvalidArgumentError, Option } from "commander";
import { parseGoDuration } from "../../argo/duration.ts";
import { connect, type KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { MAX_TIMER_MS } from "../../lib/async.ts";
import { CodedError } from "../../lib/errors.ts";
import { textAt } from "../../lib/fields.ts";
import type { AppId } from "../../state/ownership.ts";
import { printable, printProgress } from "../output/terminal.ts";

export interface ClusterOptions {
  readonly kubeconfig?: string;
  readonly context?: string;
  readonly namespace?: string;
  readonly output: string;
}

export interface AppOptions extends ClusterOptions {
  readonly app: string;
}

export interface Session {
  /** A client whose calls are aborted by `signal`. */
  readonly client: KubeClient;
  readonly namespace: string;
  readonly signal: AbortSignal;
}

export function withKubeconfigOptions(command: Command): Command {
  return command
    .option("--kubeconfig <file>", "the kubeconfig to use")
    .option("--context <name>", "the kubeconfig's context to use");
}

export function withClusterOptions(command: Command): Command {
  return withKubeconfigOptions(command).option(
    "-n, --namespace <name>",
    "the namespace (default: the context's)",
    nameParser(false),
  );
}

export function withAppOptions(command: Command): Command {
  return withClusterOptions(command.requiredOption("-a, --app <name>", "the app's name", nameParser(true)));
}

/** The first Ctrl-C or SIGTERM becomes an abort, so that locks are released. A second one ends the process. */
export function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"])
    process.once(name, () => controller.abort(new CodedError("interrupted", "Interrupted.")));
  return controller.signal;
}

export function openSession(options: ClusterOptions): Session {
  const signal = interruptSignal();
  const client = connect(options, signal).until(signal).withWarnings(warningPrinter());
  return { client, namespace: options.namespace ?? client.cluster.namespace, signal };
}

export function openApp(options: AppOptions): Session & { readonly app: AppId } {
  const session = openSession(options);
  return { ...session, app: { namespace: session.namespace, name: options.app } };
}

/** Prints each distinct warning of the API server once. */
function warningPrinter(): (text: string) => void {
  const printed = new Set<string>();
  return (text) => {
    if (!printed.has(text)) printProgress(printable(`Warning: ${text}`));
    printed.add(text);
  };
}

function nameParser(allowsDots: boolean): (name: string) => string {
  return (name) => {
    const labels = allowsDots ? name.split(".") : [name];
    if (name.length <= 63 && labels.every((label) => /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/.test(label))) return name;
    throw new InvalidArgumentError("Use up to 63 lower-case letters, digits and inner dashes.");
  };
}

/** Returns the name by which the API server knows the caller. Clusters before 1.28 cannot report it. */
export async function actingUser(client: KubeClient): Promise<string> {
  const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
  const body = { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview" };
  const review = await client.request({ method: "POST", path, body, attempts: 5 }).catch(ignoreStatus(403, 404));
  return textAt(review, "status", "userInfo", "username") ?? `the user of context ${client.cluster.context}`;
}

export const DEFAULT_TIMEOUT_MS = 300_000;

export function timeoutOption(description: string): Option {
  return new Option("--timeout <duration>", description).default(DEFAULT_TIMEOUT_MS, "5m").argParser((text) => {
    const ms = parseGoDuration(text);
    if (!ms || ms < 0) throw new InvalidArgumentError("Write a duration such as 90s or 10m.");
    return Math.min(ms, MAX_TIMER_MS);
  });
}
