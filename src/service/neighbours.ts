import { type KubeObject, keyOf, type ObjectKey } from "../kube/object.ts";
import { abortable } from "../kube/waiting.ts";
import { groupBy } from "../plan/graph.ts";
import { isSameApp, ownerOf } from "../record/marks.ts";
import type { Neighbours } from "../sync/context.ts";
import type { AppRunner } from "./app-runner.ts";

/** How long another repository may take to answer before its last known commit is used. */
const PATIENCE_MS = 3000;

/** Reads the other apps' files rather than waiting for their syncs, so a move works whichever app sees it first. */
export function neighboursOf(name: string, runners: ReadonlyMap<string, AppRunner>): Neighbours {
  const others = (): AppRunner[] => [...runners.values()].filter(({ config }) => config.name !== name);

  const claims = async (objects: readonly KubeObject[]): Promise<ReadonlyMap<ObjectKey, string>> => {
    const self = runners.get(name);
    const claimed = new Map<ObjectKey, string>();
    const ask = async (other: AppRunner): Promise<void> => {
      // A commit in the same repository could be the other half of a move, so there a doubt counts as a claim.
      const inDoubt = (): readonly KubeObject[] =>
        other.config.repo === self?.config.repo && !other.git.error ? objects : [];
      const wanted = await wantedBy(other, objects, self).catch(inDoubt);
      for (const object of wanted) claimed.set(keyOf(object), other.config.name);
      if (wanted.length > 0) other.trigger("move");
    };
    await Promise.all(others().map(ask));
    return claimed;
  };

  const releases = async (objects: readonly KubeObject[]): Promise<ReadonlySet<ObjectKey>> => {
    const byOwner = groupBy(objects, (object) =>
      others().filter(({ context }) => isSameApp(ownerOf(object), context.app)),
    );
    const released = await Promise.all(
      [...byOwner].map(async ([owner, owned]) => {
        const { paused, pin } = await owner.context.records.read();
        const wanted = new Set(
          paused || pin ? owned : await wantedBy(owner, owned, runners.get(name)).catch(() => owned),
        );
        return owned.filter((object) => !wanted.has(object)).map(keyOf);
      }),
    );
    return new Set(released.flat());
  };
  return { claims, releases };
}

async function wantedBy(
  runner: AppRunner,
  objects: readonly KubeObject[],
  asker: AppRunner | undefined,
): Promise<readonly KubeObject[]> {
  return runner.source.mayHold(runner.context, await newestCommit(runner, asker), objects);
}

async function newestCommit({ config, source, git }: AppRunner, asker: AppRunner | undefined): Promise<string> {
  if (asker?.git.tip && asker.config.repo === config.repo && asker.config.ref === config.ref) return asker.git.tip;
  const asking = git.error ? undefined : abortable(source.resolve(performance.now()), AbortSignal.timeout(PATIENCE_MS));
  const tip = (await asking?.catch(() => undefined)) ?? git.tip;
  if (!tip) throw new Error(`The newest commit of app ${config.name} is unknown.`);
  return tip;
}
