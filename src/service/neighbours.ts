import { type KubeObject, keyOf, type ObjectKey } from "../kube/object.ts";
import { abortable } from "../kube/waiting.ts";
import { isError } from "../manifests/problem.ts";
import { groupBy } from "../plan/graph.ts";
import { isSameApp, ownerOf } from "../record/marks.ts";
import type { Neighbours } from "../sync/context.ts";
import { place } from "../sync/placing.ts";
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

/** Those of the objects that the app's newest commit holds, or may hold in a file that cannot be read. */
async function wantedBy(
  runner: AppRunner,
  objects: readonly KubeObject[],
  asker: AppRunner | undefined,
): Promise<readonly KubeObject[]> {
  const tip = await newestCommit(runner, asker);
  const { loaded } = await runner.source.load(tip);
  const { desired } = await place(runner.context, loaded);
  const hasGap = loaded.problems.some((problem) => isError(problem) && !problem.manifest);
  const names = hasGap ? objects.map(({ metadata }) => metadata.name) : [];
  const mentioned = hasGap ? await runner.source.findWords(tip, names) : new Set();
  return objects.filter((object) => desired.has(keyOf(object)) || mentioned.has(object.metadata.name));
}

async function newestCommit({ config, source, git }: AppRunner, asker: AppRunner | undefined): Promise<string> {
  if (asker?.git.tip && asker.config.repo === config.repo && asker.config.ref === config.ref) return asker.git.tip;
  const asking = git.error ? undefined : abortable(source.resolve(performance.now()), AbortSignal.timeout(PATIENCE_MS));
  const tip = (await asking?.catch(() => undefined)) ?? git.tip;
  if (!tip) throw new Error(`The newest commit of app ${config.name} is unknown.`);
  return tip;
}
