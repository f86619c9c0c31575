import fc from "fast-check";
import { expect, test } from "vitest";
import { DirtyKeys } from "../../../src/reconcile/context/dirty-keys.ts";
import { configMap } from "../../support/objects.ts";
import { desiredOf, liveOf } from "../plan/manifests.ts";

const SIZE = 200;
const objectAt = (number) => configMap(`map-${number}`);
const step = fc.record({
  act: fc.constantFrom("edit", "remove", "edit by hand", "start deleting", "delete", "sync", "sync", "swap commits"),
  number: fc.nat(SIZE + 5),
});

test("the dirty keys are always what a look at every object would find", () => {
  const property = fc.property(fc.array(step, { minLength: 30, maxLength: 30 }), (steps) => {
    const objects = new Map();
    let notify;
    const dirtyKeys = new DirtyKeys({ objects, onChange: (listener) => (notify = listener) });
    const setMember = (key, live) => {
      if (live) objects.set(key, live);
      else objects.delete(key);
      notify({ key });
    };
    let files = Array.from({ length: SIZE }, (_, number) => desiredOf(objectAt(number)));
    let otherFiles = files;

    for (const { act, number } of [{ act: "sync", number: 0 }, ...steps]) {
      const item = desiredOf(objectAt(number));
      const live = liveOf(item.object);
      const dying = { ...live, metadata: { ...live.metadata, deletionTimestamp: "2026-01-01T00:00:00Z" } };
      if (act === "edit") files = files.some(({ key }) => key === item.key) ? files : [...files, item];
      if (act === "edit") files = files.map((each) => (each.key === item.key ? item : each));
      if (act === "remove") files = files.filter(({ key }) => key !== item.key);
      if (act === "swap commits") [files, otherFiles] = [otherFiles, files];
      if (act === "edit by hand") setMember(item.key, live);
      if (act === "start deleting") setMember(item.key, dying);
      if (act === "delete") setMember(item.key, undefined);
      for (const each of act === "sync" ? files : []) {
        if (!objects.has(each.key)) setMember(each.key, liveOf(each.object));
        dirtyKeys.matches.set(each, { live: objects.get(each.key) });
      }

      const desired = new Map(files.map((each) => [each.key, each]));
      const isDirty = (key) => {
        const [wanted, member] = [desired.get(key), objects.get(key)];
        return (
          !wanted || !member || dirtyKeys.matches.get(wanted)?.live !== member || member.metadata.deletionTimestamp
        );
      };
      const dirty = dirtyKeys.objectsIn({ manifests: files, desired });
      expect([...dirty.desired.keys()].sort()).toEqual([...desired.keys()].filter(isDirty).sort());
      expect([...dirty.members.keys()].sort()).toEqual([...objects.keys()].filter(isDirty).sort());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});
