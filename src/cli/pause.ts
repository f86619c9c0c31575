import type { Command } from "commander";
import { pauseApp } from "../sync/steer.ts";
import { actingUser } from "./acting-user.ts";
import { type SteeringOptions, steer, withSteeringOptions } from "./steering.ts";

export function define(command: Command): void {
  withSteeringOptions(command).action((options: SteeringOptions) =>
    steer(
      options,
      async (client, app) => pauseApp(client, app, await actingUser(client)),
      () => 'Paused: no syncs and no repairs until "millrace resume". Schedules still fire.',
    ),
  );
}
