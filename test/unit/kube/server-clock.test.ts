import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { ServerClock } from "../../../src/kube/transport.ts";
import { liveHolder } from "../../../src/state/lock.ts";

test("a quick answer sets the clock to within a second, and no later answer makes it worse", () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  const exchange = fc.record({ there: fc.nat(9000), back: fc.nat(9000) });
  const offset = fc.oneof(fc.constantFrom(0, 1700, -1700), fc.integer({ min: -1e7, max: 1e7 }));
  const holds = fc.property(offset, fc.nat(999), fc.array(exchange), (offsetMs, phase, exchanges) => {
    const clock = new ServerClock();
    vi.setSystemTime(1.8e12 + phase);
    let allowed = Math.min(1000, Math.abs(offsetMs));
    for (const { there, back } of [{ there: 0, back: 0 }, ...exchanges]) {
      const header = new Date(Date.now() + there + offsetMs).toUTCString();
      vi.setSystemTime(Date.now() + there + back);
      clock.observe(header, there + back);
      clock.observe(undefined, 0);
      const error = Math.abs(clock.now() - Date.now() - offsetMs);
      expect(error).toBeLessThanOrEqual(allowed);
      allowed = error;
    }
  });
  fc.assert(holds, { seed: 1, numRuns: 300 });
});

test("a lock that is dated a little ahead is live, and one far ahead is not", () => {
  const isLive = (aheadMs) =>
    liveHolder({ lock: { holder: "a", renewedAt: new Date(aheadMs).toISOString() } }, 0) === "a";
  expect([-15_000, -14_000, 0, 3400, 14_000, 3_600_000].filter(isLive)).toEqual([-14_000, 0, 3400, 14_000]);
});
