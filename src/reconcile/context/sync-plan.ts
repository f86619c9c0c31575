import type { Desired } from "../../app-index/desired.ts";
import type { Loaded, ManifestProblem } from "../../model/manifest.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { Write } from "../../plan/changes.ts";
import type { Prune } from "../../plan/prune.ts";
import type { AppRecord, Scope } from "../../state/record.ts";
import type { Placed } from "./placed.ts";

/** What an app should become, and on whose word. */
export interface Goal {
  readonly revision: string;
  readonly loaded: Loaded;
  readonly trigger: string;
  readonly subject?: string;
  readonly source?: AppRecord["source"];
  /** The ref's newest commit, for a git app. */
  readonly tip?: string;
  /** Set when a person asked for this sync, with what they confirmed. */
  readonly request?: { readonly id?: string; readonly confirmRuns?: boolean };
  /** The newest commit was refused and this is the last good one, so the app's status stays that of the newest. */
  readonly isFallback?: boolean;
  /** Set when this sync undoes a commit that failed verification: why it failed. */
  readonly undoes?: string;
  readonly confirmPrune?: boolean;
  /** Any error rejects the commit, even where `onInvalid` would hold only some objects back. */
  readonly mustBeWhole?: boolean;
  /** Gives the reason, if there is one, why these members may not be deleted this time. */
  readonly objectToPrune?: (leaving: readonly KubeObject[]) => Promise<string | undefined>;
  /** Gives the files of the last commit that synced in full, to tell a deleted member from a new one. */
  readonly loadLastSettled?: () => Promise<Loaded | undefined>;
}

export interface Plan extends Tracking, Verdict {
  readonly goal: Goal;
  readonly placed: Placed;
  /** The record's generation that the plan was made from. */
  readonly generation: number;
  /** A digest of what the files render to. */
  readonly content: string;
  /** The revision is the live one already, or has the same content. */
  readonly isRerun: boolean;
  /** It has also synced in full, so all that is left is drift and what was held. */
  readonly isRoutine: boolean;
  /** Differences that are not repaired now. */
  readonly drifted: readonly Desired[];
  /** Jobs that have run and deleted themselves, and are not created again. */
  readonly finishedJobs: readonly Desired[];
  readonly prune: Prune;
}

/** An object that git did not change, and that the API server will not let millrace put back. */
export interface FailedRepair {
  readonly desired: Desired;
  readonly message: string;
}

export interface Verdict {
  readonly problems: readonly ManifestProblem[];
  /** Nothing may be written. */
  readonly isRejected: boolean;
  /** Broken objects and their dependents, which stay as they are. */
  readonly heldBack: ReadonlySet<ObjectKey>;
  readonly writes: readonly Write[];
  /** These are left out of `writes`, and stop nothing else. */
  readonly failedRepairs: readonly FailedRepair[];
  /** Templates and schedules outside the app that a change may reach. */
  readonly outsiders: readonly KubeObject[];
}

export interface Tracking {
  /** Wherever a member is, or is about to be. */
  readonly scopes: readonly Scope[];
  readonly needsSearch: boolean;
}
