import { expect, test } from "vitest";
import { livenessOf } from "../../src/operations/liveness.ts";
import { at } from "./runs/workflows.ts";

test.each([
  ["absent", "the last sync was its own", { result: "succeeded", finishedAt: at(1) }],
  ["absent", "it was stopped in a sync", { result: "superseded", finishedAt: at(100) }],
  ["unknown", "an earlier release has synced since", { result: "succeeded", finishedAt: at(100) }],
])("a service whose heartbeat has expired is %s if %s", (service, _, entry) => {
  const record = { source: { digest: "digest" }, heartbeat: { at: at(0), expiresAt: at(300) }, history: [entry] };
  expect(livenessOf(record, Date.parse(at(600))).service).toBe(service);
});
