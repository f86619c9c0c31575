import type { FieldPath } from "../lib/fields.ts";
import type { GeneratedValue } from "./generated.ts";
import type { KubeObject } from "./object.ts";
import type { Location, Problem } from "./problem.ts";

export type SourcePlace = Location & Pick<Problem, "excerpt">;

/**
 * Finds a value in the user's file, or its nearest parent that exists. Given `text`, it finds that within the value. It
 * is slow, so call it only for a problem.
 */
export type Locate = (path: FieldPath, part?: "key" | "value", text?: string) => SourcePlace;

/** An object and where it was written. An unchanged file yields the same instances again. */
export interface Manifest {
  readonly object: KubeObject;
  readonly file: string;
  readonly locate: Locate;
  /** The values that its chart generates at each build. */
  readonly generated?: readonly GeneratedValue[];
}

/** A problem with one object carries its manifest, so that the rest can sync without it. */
export interface ManifestProblem extends Problem {
  readonly manifest?: Manifest;
}

/** A file that holds no Kubernetes object, but may be in another format that millrace compiles. */
export interface OtherFile {
  readonly file: string;
  readonly text: string;
}

export interface Loaded {
  readonly manifests: readonly Manifest[];
  readonly problems: readonly ManifestProblem[];
}
