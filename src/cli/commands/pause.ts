import type { Command } from "commander";
import { pauseApp } from "../../operations/app-actions.ts";
import { actingUser } from "../shared/cluster.ts";
import { type SteeringOptions, steer, withSteeringOptions } from "../shared/steering.ts";

export function define(command: Command): void {
  withSteeringOptions(command).action((options: SteeringOptions) =>
    steer(
      options,
      async (client, app) => pauseApp(client, app, await actingUser(client)),
      () => 'Paused: no syncs and no repairs until "millrace resume". Schedules still fire.',
    ),
  );
}
