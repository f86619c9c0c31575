import { expect, test } from "vitest";
import { defaultTarget, syncedCommits } from "../../../src/operations/rollback.ts";
import { withContent } from "../../../src/state/contents.ts";

const commit = (name) => name.padEnd(40, "0");

/** Syncs from oldest to newest, such as "a1", "b1 failed" or "a1 rollback". A commit's letter is its content. */
function recordOf(syncs, { pinned = false, isLegacy = false } = {}) {
  const history = syncs.toReversed().map((sync) => {
    const [name, word] = sync.split(" ");
    return {
      revision: commit(name),
      result: word === "failed" || word === "rejected" ? word : "succeeded",
      trigger: word === "rollback" || word === "verification" ? word : "webhook",
      liveAt: word === "rejected" ? undefined : "2026-01-01T00:00:00Z",
      counts: word === "empty" ? {} : { update: 1 },
    };
  });
  const { revision } = history.find(({ liveAt }) => liveAt);
  const contents = Object.fromEntries(history.map((entry) => [entry.revision, entry.revision[0]]));
  return { history, revision, contents: isLegacy ? undefined : contents, pin: pinned ? { revision } : undefined };
}

test.each([
  [["a1", "b1"], {}, "a1"],
  [["a1", "b1 failed"], {}, "a1"],
  [["a1", "b1 failed", "c1"], {}, "a1"],
  [["a1", "b1", "c1 rejected"], {}, "a1"],
  [["a1", "b1", "a2"], {}, "b1"],
  [["a1", "b1", "b2"], {}, "a1"],
  [["a1", "b1", "a1 rollback", "b2", "c1"], {}, "a1"],
  [["a1", "b1", "c1", "b1 rollback"], { pinned: true }, "a1"],
  [["a1", "b1", "c1", "a1 rollback"], { pinned: true }, undefined],
  [["a1", "b1", "c1 failed", "b1 verification"], { pinned: true }, "a1"],
  [["a1", "b1", "a1 rollback", "b1 rollback", "c1"], {}, "b1"],
  [["a1", "b1", "b2 empty", "b3 empty"], { isLegacy: true }, "a1"],
  [["a1", "b1 failed", "a1 verification", "b1", "c1"], {}, "b1"],
  [["a1", "b1", "c1", "b2 failed", "c1 verification", "d1", "c1 rollback"], { pinned: true }, "a1"],
  [["a1", "b1", "a1 rollback", "b1", "c1"], {}, "a1"],
  [["a1", "b1", "a1 rollback", "b1", "c1 failed", "b1 verification", "d1"], {}, "a1"],
  [["a1"], {}, undefined],
])("after %j with %j, a rollback goes to %s", (syncs, options, expected) => {
  expect(defaultTarget(recordOf(syncs, options))).toBe(expected && commit(expected));
});

test("commits of one version stay one when a new process renders one of them differently", () => {
  const record = withContent(withContent(recordOf(["a1", "b1"]), commit("b2"), "b"), commit("b2"), "rebuilt");
  expect(defaultTarget({ ...record, revision: commit("b2") })).toBe(commit("a1"));
});

test("any number of commits with the live content leave the history's commits in reach, and the record small", () => {
  let record = recordOf(["a1", "b1"]);
  for (let count = 0; count < 500; count++) record = withContent(record, commit(`b${count}f`), "b");
  expect(Object.keys(record.contents)).toHaveLength(102);
  expect(syncedCommits(record)).toEqual(expect.arrayContaining([commit("a1"), commit("b499f")]));
  expect(defaultTarget({ ...record, revision: commit("b499f") })).toBe(commit("a1"));
});
