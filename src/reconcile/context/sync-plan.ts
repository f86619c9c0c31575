import type { AppIndex } from "../../app-index/app-index.ts";
import type { Desired } from "../../app-index/desired.ts";
import type { Loaded, ManifestProblem } from "../../model/manifest.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { Write } from "../../plan/changes.ts";
import type { Prune } from "../../plan/prune.ts";
import type { AppRecord, Scope } from "../../state/record.ts";

// Each planning stage takes the result of the one before and adds to it: Observed, Diff, Checked and then Plan.

/** The revision to sync, and what triggered the sync. */
export interface SyncTarget {
  readonly revision: string;
  readonly loaded: Loaded;
  readonly trigger: string;
  /** The first line of the commit's message. */
  readonly subject?: string;
  /** The repository and path. A deploy from local files has none. */
  readonly source?: AppRecord["source"];
  /** The newest commit of the app's ref. */
  readonly tip?: string;
  /** This is set when a person asked for the sync, and holds what they confirmed. */
  readonly request?: { readonly id?: string; readonly confirmRuns?: boolean };
  /** The sync keeps an older commit in place, so the app's status goes on describing the newest commit. */
  readonly isFallback?: boolean;
  /** If the sync rolls back a commit that failed verification, this is the failure's message. */
  readonly verificationFailure?: string;
  readonly confirmPrune?: boolean;
  /** Any error rejects the commit, even where `onInvalid` would hold only some objects back. */
  readonly rejectsOnAnyError?: boolean;
  /** Returns the reason, if there is one, why this sync may not delete these members. */
  readonly pruneVeto?: (leaving: readonly KubeObject[]) => Promise<string | undefined>;
  /** Loads the last commit that synced in full, to distinguish a member deleted by hand from an object new in git. */
  readonly loadLastSettled?: () => Promise<Loaded | undefined>;
}

export interface Tracking {
  /** The kinds and namespaces in which the app has members, or is about to. */
  readonly scopes: readonly Scope[];
  /** Members may exist outside these scopes, because a search of the cluster has not been completed. */
  readonly needsSearch: boolean;
}

export interface Observed extends Tracking {
  readonly target: SyncTarget;
  readonly index: AppIndex;
  /** The record's generation when the plan was made. */
  readonly generation: number;
  /** A digest of what the files render to. */
  readonly content: string;
  /** The revision is the live one already, or has the same content. */
  readonly isAlreadyLive: boolean;
  /** It has also synced in full and nobody asked for this sync, so only drift and held objects are left to handle. */
  readonly isAlreadySynced: boolean;
  /** It is also the very same commit, so the checks would find nothing new. */
  readonly isDriftCheck: boolean;
}

/** An object that git did not change, and that the API server does not let millrace restore. */
export interface FailedRepair {
  readonly desired: Desired;
  readonly message: string;
}

export interface Diff extends Observed {
  readonly writes: readonly Write[];
  /** The objects in the files that belong to another app. */
  readonly conflicts: readonly ManifestProblem[];
  /** The members that are no longer in the files. */
  readonly leaving: readonly KubeObject[];
  /** The objects that differ from git, and that this sync does not repair. */
  readonly drifted: readonly Desired[];
  /** These are left out of `writes`, and block nothing else. */
  readonly failedRepairs: readonly FailedRepair[];
  /** The Jobs that have run and deleted themselves, and are not created again. */
  readonly finishedJobs: readonly Desired[];
}

export interface Checked extends Diff {
  readonly problems: readonly ManifestProblem[];
  /** The broken objects and their dependents, which are not written. `prune.held` lists what is not deleted. */
  readonly heldBack: ReadonlySet<ObjectKey>;
  /** The templates and schedules outside the app that a change may affect. */
  readonly externalObjects: readonly KubeObject[];
}

export interface Plan extends Checked {
  /** Nothing of a rejected plan may be written. */
  readonly isRejected: boolean;
  readonly prune: Prune;
}

export const NO_PRUNE: Prune = { deletions: [], orphans: [], held: [] };
