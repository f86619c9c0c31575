import fc from "fast-check";
import { expect, test } from "vitest";
import { Agreement } from "../../../src/reconcile/context/agreement.ts";
import { configMap } from "../../support/objects.ts";
import { desiredOf, liveOf } from "../plan/manifests.ts";

const SIZE = 200;
const objectAt = (number) => configMap(`map-${number}`);
const step = fc.record({
  act: fc.constantFrom("edit", "remove", "meddle", "sicken", "delete", "sync", "sync", "swap commits"),
  number: fc.nat(SIZE + 5),
});

test("what is open is always what a look at every object would find", () => {
  const property = fc.property(fc.array(step, { minLength: 30, maxLength: 30 }), (steps) => {
    const objects = new Map();
    let notify;
    const agreement = new Agreement({ objects, onChange: (listener) => (notify = listener) });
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
      if (act === "meddle") setMember(item.key, live);
      if (act === "sicken") setMember(item.key, dying);
      if (act === "delete") setMember(item.key, undefined);
      for (const each of act === "sync" ? files : []) {
        if (!objects.has(each.key)) setMember(each.key, liveOf(each.object));
        agreement.note(each, { live: objects.get(each.key) });
      }

      const desired = new Map(files.map((each) => [each.key, each]));
      const isOpen = (key) => {
        const [wanted, member] = [desired.get(key), objects.get(key)];
        return !wanted || !member || agreement.matchOf(wanted)?.live !== member || member.metadata.deletionTimestamp;
      };
      const open = agreement.openIn({ manifests: files, desired });
      expect([...open.desired.keys()].sort()).toEqual([...desired.keys()].filter(isOpen).sort());
      expect([...open.members.keys()].sort()).toEqual([...objects.keys()].filter(isOpen).sort());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});
