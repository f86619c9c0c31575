import type { FieldTable } from "../argo/field-table.ts";
import type { KubeObject, ObjectKey } from "../kube/object.ts";
import type { Policy, RuleLevels } from "./catalogue.ts";

export interface Dependent {
  readonly object: KubeObject;
  readonly app?: string;
}

/** What the cluster holds, as far as a commit's references reach. */
export interface ClusterFacts {
  /** Live templates outside the commit that it refers to, directly or not. One that is absent does not exist. */
  readonly templates: ReadonlyMap<ObjectKey, KubeObject>;
  /** Templates that could not be read for lack of rights. */
  readonly unknown: ReadonlySet<ObjectKey>;
  /** Live templates and schedules outside the app that refer to its templates. */
  readonly dependents: readonly Dependent[];
  /** The live versions of the app's templates that dependents call. */
  readonly previous: ReadonlyMap<ObjectKey, KubeObject>;
  /** By kind. These win over the built-in table. */
  readonly schemas: ReadonlyMap<string, FieldTable>;
}

export interface CheckSettings {
  readonly policy?: Policy;
  readonly rules?: RuleLevels;
  readonly cluster?: ClusterFacts;
}
