import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import type { Loaded } from "../../model/manifest.ts";
import type { VersionedScope } from "./members.ts";

/** An app's files, with each object in its namespace. */
export interface Placed extends Loaded {
  readonly manifests: readonly Desired[];
  /** What should be members. Workflows are runs, not members. */
  readonly desired: DesiredObjects;
  readonly runs: readonly Desired[];
  readonly scopes: readonly VersionedScope[];
}

export interface PlacedBlock extends Pick<Placed, "manifests" | "runs" | "scopes"> {
  readonly members: readonly Desired[];
}
