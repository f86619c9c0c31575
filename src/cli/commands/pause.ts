import type { Command } from "commander";
import { pauseApp } from "../../operations/app-actions.ts";
import { actingUser } from "../shared/cluster.ts";
import { type UpdateOptions, updateApp, withUpdateOptions } from "../shared/update-app.ts";

export function define(command: Command): void {
  withUpdateOptions(command).action((options: UpdateOptions) =>
    updateApp(
      options,
      async (client, app) => pauseApp(client, app, await actingUser(client)),
      () => 'Paused: no syncs and no repairs until "millrace resume". Schedules still fire.',
    ),
  );
}
