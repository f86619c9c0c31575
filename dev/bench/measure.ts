import type { Bench } from "./bench.ts";
import type { Options } from "./options.ts";
import { deployersFor, type RowName } from "./rows.ts";
import { measureChecks } from "./scenarios/check.ts";
import { measureDeploys } from "./scenarios/deploy.ts";
import { measureIdle } from "./scenarios/idle.ts";
import { measureManyApps } from "./scenarios/many-apps.ts";
import { measureScrape } from "./scenarios/scrape.ts";
import { measureLargeApp, measureService, measureSmallApp } from "./scenarios/service.ts";

/** Runs the scenarios that the chosen rows need. One that fails does not stop the others. */
export async function measure(bench: Bench, options: Options): Promise<void> {
  const wants = (...names: RowName[]): boolean => names.some((name) => options.rows.includes(name));
  const { deploying, changing } = deployersFor(options.rows);
  // The large apps come last, because the API server stays larger after them.
  const scenarios: [title: string, isWanted: boolean, run: () => Promise<void>][] = [
    ["checks", wants("check"), () => measureChecks(bench)],
    ["deploys", deploying.length > 0, () => measureDeploys(bench, deploying, changing)],
    ["pushes and drift", wants("push", "drift"), () => measureService(bench)],
    ["idle intervals", wants("idle"), () => measureIdle(bench)],
    ["many apps", wants("apps"), () => measureManyApps(bench)],
    ["the small app", wants("scale"), () => measureSmallApp(bench)],
    ["the large app", wants("scale", "memory"), () => measureLargeApp(bench, wants("memory"))],
    ["scrapes", wants("scrape"), () => measureScrape(bench)],
  ];
  for (const [title, isWanted, run] of scenarios) {
    if (!isWanted) continue;
    console.error(`Measuring ${title}, after ${Math.round(performance.now() / 1000)} s.`);
    await run().catch((error) => {
      bench.signal.throwIfAborted();
      bench.results.fail(title, error);
    });
  }
}
