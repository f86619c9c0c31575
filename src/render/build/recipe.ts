import type { Yield } from "../../lib/event-loop.ts";
import type { Loaded } from "../../model/manifest.ts";
import type { Found, TreeReader } from "../files/tree-reader.ts";
import type { Buildable } from "../files/walk.ts";

export interface HelmOptions {
  readonly releaseName?: string;
  readonly namespace?: string;
  readonly valuesFiles?: readonly string[];
}

export interface ValuesFile {
  readonly path: string;
  /** The path as the user should see it. */
  readonly file: string;
  readonly bytes: Uint8Array;
}

/** Build results, keyed by a digest of all their inputs. */
export type BuildCache = Map<string, Loaded>;

export interface BuildContext {
  readonly helm: HelmOptions;
  readonly values: readonly ValuesFile[];
  readonly yieldOrAbort: Yield;
  readonly signal: AbortSignal | undefined;
  /** `before` holds the builds of the previous load, and `builds` those of this one. */
  readonly before: BuildCache;
  readonly builds: BuildCache;
}

export interface FolderToBuild extends Buildable {
  readonly repository: TreeReader;
}

/** A build whose inputs are known, and that has not run yet. */
export interface Recipe {
  /** Every file that it reads. */
  readonly inputs: readonly Found[];
  /** Anything else that the result depends on. It must be JSON. */
  readonly settings: unknown;
  /** The bases and subcharts that it includes, which are therefore not built separately. */
  readonly uses: readonly string[];
  run(scratch: Scratch): Promise<Loaded>;
}

/** An empty folder that gets a copy of the inputs, so that a tool finds no other file and no link. */
export interface Scratch {
  readonly folder: string;
  write(path: string, content: Uint8Array | string): Promise<void>;
}
