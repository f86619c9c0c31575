import { newestFirst, type Run } from "../../runs/run.ts";
import type { AppRun } from "../view/cluster-view.ts";
import type { ServedApp } from "../view/served-app.ts";
import type { Call } from "./endpoint.ts";
import { allowedOf, firstAllowed } from "./lookup.ts";

interface RunChoice {
  readonly limit?: number;
  readonly withDeleted?: boolean;
  isWanted(run: Run): boolean;
  /** Judges all wanted runs of one origin by one of them, once their app is known. */
  isWantedOrigin?(sample: AppRun): boolean;
}

/** Returns the apps' runs that the caller may list, newest first. */
export async function visibleRuns(
  { view, rights }: Call,
  apps: readonly ServedApp[],
  { limit = Number.POSITIVE_INFINITY, withDeleted, isWanted, isWantedOrigin = () => true }: RunChoice,
): Promise<{ items: AppRun[]; more: boolean; partial: boolean }> {
  const isComplete = await view.loadRuns(apps);
  const live = await view.runGroups(apps, isWanted);
  const deleted = withDeleted ? await view.deletedGroups(apps, isWanted) : [];
  const isShown = async (sample: AppRun): Promise<boolean> => isWantedOrigin(sample) && rights.mayListRun(sample.run);
  // Each origin has at least one run, so the newest few origins are enough.
  const groups = [...(await firstAllowed(deleted, isShown, limit + 1)).items, ...(await allowedOf(live, isShown))];
  // A run that was deleted between the two reads is in both.
  const byUid = new Map(groups.flatMap(({ app, runs }) => runs.map((run) => [run.uid, { app, run }] as const)));
  const all = [...byUid.values()].sort((one, other) => newestFirst(one.run, other.run));
  return { items: all.slice(0, limit), more: all.length > limit, partial: !isComplete };
}
