import { childController } from "../lib/async.ts";
import { CodedError, messageOf } from "../lib/errors.ts";
import { viewOfPlan } from "../operations/plan-view.ts";
import type { Preview } from "../operations/rollback.ts";
import type { AppSource } from "../reconcile/app-source.ts";
import { type AppContext, newAppContext } from "../reconcile/context/context.ts";
import { planSync } from "../reconcile/reconcile.ts";
import { summarizeErrors } from "../reconcile/record/outcome.ts";
import { SAMPLE_LENGTH } from "../state/record.ts";

/** Answers the record's open request for a rollback's plan. Only the service can read the app's repository. */
export async function answerPreview(context: AppContext, source: AppSource, tip: string | undefined): Promise<void> {
  const { preview } = await context.records.read();
  if (!preview || preview.answer) return;
  const answer = await planOf(context, source, preview.revision, tip).catch(
    (error): Preview => ({ changes: { count: 0, objects: [] }, held: [], error: messageOf(error).slice(0, 2000) }),
  );
  await context.records.update((record) =>
    record.preview?.id === preview.id ? { ...record, preview: { ...preview, answer } } : record,
  );
}

async function planOf(running: AppContext, source: AppSource, revision: string, tip?: string): Promise<Preview> {
  if (!(await source.isTrusted(revision, tip))) {
    throw new CodedError(
      "untrusted-commit",
      "That commit is not of the app's ref, as after a force-push. Name another from the history.",
    );
  }
  const { app, client, holder, neighbours, reads, settings } = running;
  const stop = childController(running.signal);
  try {
    // The preview has a context of its own, because a sync may be in progress.
    const parts = { app, client, holder, neighbours, reads, settings, report: () => {}, signal: stop.signal };
    const context = newAppContext(parts);
    const target = { ...(await source.load(revision)), tip, source: source.description };
    const plan = await planSync(context, { ...target, trigger: "rollback", request: {} });
    if (plan.isRejected)
      throw new CodedError("sync-rejected", `That commit would be rejected: ${summarizeErrors(plan.problems)}`);
    const { changes, runs, held } = await viewOfPlan(context, plan);
    // Deletions come first, because the list may be cut short.
    const all = [
      ...changes.filter(({ op }) => op === "delete"),
      ...changes.filter(({ op }) => op !== "delete" && op !== "unchanged"),
      ...runs.map((run) => ({ ...run, op: "run" })),
    ];
    const objects = all.slice(0, SAMPLE_LENGTH).map(({ op, kind, namespace, name }) => ({ op, kind, namespace, name }));
    return { changes: { count: all.length, objects }, held: held.slice(0, SAMPLE_LENGTH) };
  } finally {
    stop.abort();
  }
}
