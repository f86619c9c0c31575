import { z } from "zod";
import type { ObjectRef } from "../../model/object.ts";
import { type PlanView, viewOfPlan } from "../../operations/plan-view.ts";
import { AppSource } from "../../reconcile/app-source.ts";
import { planSync } from "../../reconcile/reconcile.ts";
import type { Repositories } from "../../source/git/repositories.ts";
import { type Endpoint, read } from "../api/endpoint.ts";
import { allowedOf, authorizeApp } from "../api/lookup.ts";
import { limitCallers } from "../http/caller-limits.ts";
import { HttpError } from "../http/http-error.ts";
import { planSchema } from "../schemas/apps.ts";
import type { ServedApp } from "../view/served-app.ts";

const query = z.strictObject({
  revision: z
    .string()
    .regex(/^[0-9a-f]{40}$/, "must be a whole commit id")
    .optional()
    .describe("A commit of the app's ref. Default: the newest"),
});

export function planEndpoint(repositories: Repositories, cacheDir: string): Endpoint {
  // A plan builds a whole commit and dry-runs its changes, which must not crowd out the syncs.
  const limit = limitCallers({ total: { running: 2, accepted: 20 }, each: { running: 1, accepted: 4 } });
  const summary = "What a sync of a commit would change. Writes nothing";
  const description = { id: "getPlan", path: "/apps/{namespace}/{name}/plan", summary, query, response: planSchema };
  return read(description, async (call, { revision }) => {
    const { rights, user, signal } = call;
    const app = await authorizeApp(call, "plan");
    const source = new AppSource(app.config, repositories, cacheDir, signal);
    const plan = await limit(user.name, () => planCommit(app, source, revision, signal));
    const visible = <Ref extends ObjectRef>(refs: readonly Ref[]): Promise<Ref[]> =>
      allowedOf(refs, (ref) => rights.onObjects("plan", app.id, ref));
    const changes = await visible(plan.changes);
    const reach = (await visible(plan.reach)).map(async (each) => ({ ...each, affects: await visible(each.affects) }));
    return {
      ...plan,
      reach: await Promise.all(reach),
      changes,
      held: await visible(plan.held),
      runs: await visible(plan.runs),
      hiddenCount: plan.changes.length - changes.length,
    };
  });
}

async function planCommit(
  app: ServedApp,
  source: AppSource,
  wanted: string | undefined,
  signal: AbortSignal,
): Promise<PlanView & { readonly revision: string; readonly subject: string }> {
  signal.throwIfAborted();
  const tip = await source.resolve(performance.now());
  // Another branch has had no review, so it is neither built nor shown.
  if (wanted && !(await source.repository.contains(tip, wanted, signal))) {
    throw new HttpError(404, `The app's ref has no commit ${wanted}.`);
  }
  const commit = await source.load(wanted ?? tip);
  const context = app.newContext(signal, true);
  const plan = await planSync(context, { ...commit, tip, trigger: "plan", source: source.description, request: {} });
  const { revision, subject } = commit;
  return { ...(await viewOfPlan(context, plan)), revision, subject };
}
