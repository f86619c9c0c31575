import type { Command } from "commander";
import { resumeApp } from "../../operations/app-actions.ts";
import { type UpdateOptions, updateApp, withUpdateOptions } from "../shared/update-app.ts";

export function define(command: Command): void {
  withUpdateOptions(command).action((options: UpdateOptions) =>
    updateApp(options, resumeApp, () => "Resumed: the app follows its ref."),
  );
}
