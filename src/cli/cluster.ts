import { type Command, InvalidArgumentError } from "commander";
import { connect, type KubeClient } from "../kube/client.ts";
import type { AppId } from "../record/marks.ts";
import { interruptSignal } from "./interrupted.ts";
import { printable, printProgress } from "./output.ts";

export interface ClusterOptions {
  readonly kubeconfig?: string;
  readonly context?: string;
  readonly namespace?: string;
}

export interface AppOptions extends ClusterOptions {
  readonly app: string;
}

export interface Session {
  /** Its calls end with `signal`. */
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

function nameParser(dots: boolean): (name: string) => string {
  return (name) => {
    const labels = dots ? name.split(".") : [name];
    if (name.length <= 63 && labels.every((label) => /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/.test(label))) return name;
    throw new InvalidArgumentError("Use up to 63 lower-case letters, digits and inner dashes.");
  };
}
