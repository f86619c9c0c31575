import type { Command } from "commander";
import { resumeApp } from "../../operations/app-actions.ts";
import { type SteeringOptions, steer, withSteeringOptions } from "../shared/steering.ts";

export function define(command: Command): void {
  withSteeringOptions(command).action((options: SteeringOptions) =>
    steer(options, resumeApp, () => "Resumed: the app follows its ref."),
  );
}
