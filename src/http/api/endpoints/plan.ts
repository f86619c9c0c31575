import { z } from "zod";
import type { Repositories } from "../../../git/repositories.ts";
import type { ObjectRef } from "../../../kube/object.ts";
import { AppSource } from "../../../sync/app-source.ts";
import { type PlanView, viewOfPlan } from "../../../sync/plan-view.ts";
import { prepare } from "../../../sync/prepare.ts";
import { allowedOf } from "../allowed.ts";
import { type Endpoint, reading } from "../endpoint.ts";
import { HttpError } from "../http-error.ts";
import { appFor } from "../lookup.ts";
import { fairQueue } from "../queue.ts";
import { planSchema } from "../schemas/apps.ts";
import type { ServedApp } from "../served-app.ts";

const query = z.strictObject({
  revision: z
    .string()
    .regex(/^[0-9a-f]{40}$/, "must be a whole commit id")
    .optional()
    .describe("A commit of the app's ref. Default: the newest"),
});

export function planEndpoint(repositories: Repositories, cacheDir: string): Endpoint {
  // A plan builds a whole commit and dry-runs its changes, which must not crowd out the syncs.
  const inTurn = fairQueue({ atOnce: 2, waiting: 20, eachAtOnce: 1, eachWaiting: 4 });
  const summary = "What a sync of a commit would change. Writes nothing";
  const description = { id: "getPlan", path: "/apps/{namespace}/{name}/plan", summary, query, answer: planSchema };
  return reading(description, async (call, { revision }) => {
    const { rights, user, signal } = call;
    const app = await appFor(call, "plan");
    const source = new AppSource(app.config, repositories, cacheDir, signal);
    const plan = await inTurn(user.name, () => planCommit(app, source, revision, signal));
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
  const plan = await prepare(context, { ...commit, tip, trigger: "plan", source: source.description, request: {} });
  const { revision, subject } = commit;
  return { ...viewOfPlan(context, plan, await import("../../../plan/diff.ts")), revision, subject };
}
