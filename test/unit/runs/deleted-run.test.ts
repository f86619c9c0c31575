import { expect, test } from "vitest";
import { keyOf, refKey } from "../../../src/model/object.ts";
import { deletedRun, isCredible } from "../../../src/runs/deleted/deleted-run.ts";
import { isMemberOf, withMarks } from "../../../src/state/ownership.ts";
import { inNamespace, schedule, template } from "../../support/objects.ts";

const [shop, other, files] = ["shop", "other", "files"].map((name) => ({ namespace: "home", name }));
const member = (app, object, namespace = "home") => withMarks(inNamespace(object, namespace), app, "", "");
const members = [
  member(shop, template("own")),
  member(shop, template("distant"), "far"),
  member(shop, { ...template("wide"), kind: "ClusterWorkflowTemplate" }, ""),
  member(shop, schedule("borrows", "theirs")),
  member(shop, schedule("nightly", "own")),
  member(other, template("theirs")),
  member(other, schedule("their-nightly", "own")),
  member(files, template("by-hand")),
];
const definitions = {
  member: (ref) => members.find((object) => keyOf(object) === refKey(ref)),
  hasAnyIn: (app, namespace) => members.some((each) => isMemberOf(app, each) && each.metadata.namespace === namespace),
  isServed: (app) => app.name !== "files",
};

const of = (name, namespace = "home") => ({
  namespace,
  template: name,
  templateKind: "WorkflowTemplate",
  source: `argoproj.io/WorkflowTemplate/${namespace}/${name}`,
});
const once = (namespace) => ({ namespace, template: "once", source: "once", purpose: "once" });
const inline = { namespace: "home", template: "nightly", source: "argoproj.io/CronWorkflow/home/nightly" };
const wide = { templateKind: "ClusterWorkflowTemplate", source: "argoproj.io/ClusterWorkflowTemplate//wide" };

function isShown(fields) {
  const times = { createdAt: "2026-01-01T00:00:00Z", finishedAt: "2026-01-01T00:01:00Z" };
  const run = deletedRun(shop, { name: "a", uid: "1", status: "failed", ...times, ...fields });
  return run !== undefined && isCredible(run, definitions);
}

test.each([
  ["of the app's template", of("own")],
  ["of a template that has left git", of("gone")],
  ["of the app's template in another namespace", of("distant", "far")],
  ["of the app's cluster template, anywhere", { ...of("wide", "foreign"), ...wide }],
  ["of a sync", once("home")],
  ["of a sync, where the app has a template", once("far")],
  ["of a schedule with its own steps", { ...inline, schedule: "nightly" }],
  ["of another app's template that the app's schedule names", { ...of("theirs"), schedule: "borrows" }],
  ["of another app's template that a sync verified with", { ...of("theirs"), purpose: "verify" }],
  ["that only calls the app's template", { ...of("own"), ownTemplate: "", templateKind: undefined }],
  ["that calls it from an app that no service runs", { ...of("own"), ownTemplate: "by-hand" }],
])("a stored run %s is shown", (_, fields) => {
  expect(isShown(fields)).toBe(true);
});

test.each([
  ["in a foreign namespace", of("own", "foreign")],
  ["of a sync in a foreign namespace", once("foreign")],
  ["of another app's template", of("theirs")],
  ["of a template that the app's schedule does not name", { ...of("theirs"), schedule: "nightly" }],
  ["of another app's schedule", { ...of("own"), schedule: "their-nightly" }],
  ["that calls the app's template from another app's", { ...of("own"), ownTemplate: "theirs" }],
  ["that calls another app's template", { ...of("theirs"), ownTemplate: "own" }],
  ["whose source is in another namespace", { ...of("own"), namespace: "foreign" }],
  ["that has not ended", { ...of("own"), status: "waiting" }],
  ["with an impossible time", { ...of("own"), startedAt: "2026-13-45T00:00:00Z" }],
  ["whose name is no object's", { ...of("own"), name: "../a" }],
])("a stored run %s is left out", (_, fields) => {
  expect(isShown(fields)).toBe(false);
});
