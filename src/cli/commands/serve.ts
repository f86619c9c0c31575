import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { serve } from "../../server/service.ts";
import { interruptSignal, withKubeconfigOptions } from "../shared/cluster.ts";

export function define(command: Command): void {
  withKubeconfigOptions(
    command.requiredOption("--config <file>", "the configuration, reloaded when it changes"),
  ).action((options: { readonly config: string }) => {
    // Where memory is plentiful, V8 lets the heap reach four times what is in use before it collects.
    setFlagsFromString("--heap-growing-percent=25");
    return serve(options.config, command.optsWithGlobals(), interruptSignal());
  });
}
