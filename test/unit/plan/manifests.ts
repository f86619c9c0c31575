import { toDesired } from "../../../src/app-index/desired.ts";
import { keyOf } from "../../../src/model/object.ts";
import { withMarks } from "../../../src/state/ownership.ts";

export const APP = { namespace: "home", name: "app" };
const CLUSTER_KINDS = ["Namespace", "CustomResourceDefinition", "ClusterWorkflowTemplate"];

export const manifestOf = (object) => ({
  object,
  file: "test.yaml",
  locate: () => ({ file: "test.yaml", line: 1, column: 1 }),
});
export const desiredOf = (object) =>
  toDesired(manifestOf(object), CLUSTER_KINDS.includes(object.kind) ? undefined : APP.namespace);
export const desiredMap = (objects) => new Map(objects.map(desiredOf).map((item) => [item.key, item]));
export const byKey = (objects) => new Map(objects.map((object) => [keyOf(object), object]));

/** The object as the cluster has it once the app has applied it. */
export function liveOf(object, app = APP) {
  const { object: placed, digest, key } = desiredOf(object);
  return withMarks({ ...placed, metadata: { ...placed.metadata, uid: `uid of ${key}` } }, app, digest, "a-revision");
}
