import type { Command } from "commander";
import { serve } from "../service/service.ts";
import { type ClusterOptions, withKubeconfigOptions } from "./cluster.ts";
import { interruptSignal } from "./interrupted.ts";

export function define(command: Command): void {
  withKubeconfigOptions(
    command.requiredOption("--config <file>", "the configuration, reloaded when it changes"),
  ).action((options: ClusterOptions & { readonly config: string }) =>
    serve(options.config, options, interruptSignal()),
  );
}
