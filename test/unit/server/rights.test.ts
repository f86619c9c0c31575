import { expect, test } from "vitest";
import { firstAllowed } from "../../../src/server/api/lookup.ts";
import { Rights, RUN_VERBS } from "../../../src/server/auth/rights.ts";

/** Rights from grants such as `approve templates/release`, all in namespace `home`. */
function rightsOf(...grants) {
  const asked = [];
  const may = async ({ verb, resource, subresource, namespace, name }) => {
    const grant = `${verb} ${resource}${subresource ? `:${subresource}` : ""}`;
    asked.push(name);
    return namespace === "home" && (grants.includes(grant) || grants.includes(`${grant}/${name}`));
  };
  return Object.assign(new Rights("someone", may, {}), { asked });
}

const run = { namespace: "home", name: "release-1", template: "release", templateKind: "WorkflowTemplate" };
const fired = { ...run, schedule: "nightly" };
const migration = { namespace: "home", name: "migrate-1", template: "once", purpose: "once" };

test.each([
  [["approve templates/release"], run, ["approve"]],
  [["approve templates/release"], { ...run, namespace: "away" }, []],
  [["approve templates/release"], { ...run, templateKind: "ClusterWorkflowTemplate" }, []],
  [["approve schedules/release"], run, []],
  [["approve templates/release", "launch templates/release"], fired, ["approve"]],
  [["launch schedules/nightly"], fired, ["launch"]],
  [["get templates/once"], migration, []],
  [["get templates"], migration, ["get"]],
  [["get pods:log", "create workflows"], run, []],
  [["get pods:log", "create workflows", "list workflows"], run, ["get", "logs", "launch", "override"]],
  [["update workflows/release-1"], run, ["approve", "cancel"]],
  [["list workflows/release-1"], run, []],
])("%j on %j allows %j", async (grants, subject, expected) => {
  const rights = rightsOf(...grants);
  expect((await firstAllowed(RUN_VERBS, (verb) => rights.onRun(verb, subject))).items).toEqual(expected);
});

test("a list asks nothing about single runs", async () => {
  const rights = rightsOf();
  expect(await rights.mayListRun(run)).toBe(false);
  expect(rights.asked).not.toContain(run.name);
});

test("a limited list stops asking once it is full", async () => {
  let asked = 0;
  const numbers = Array.from({ length: 10_000 }, (_, index) => index);
  const found = await firstAllowed(numbers, async (number) => ++asked > 0 && number % 2 === 1, 3);
  expect(found).toEqual({ items: [1, 3, 5], more: true });
  expect(asked).toBeLessThan(100);
  expect(await firstAllowed([1, 2, 3], async () => true, 3)).toEqual({ items: [1, 2, 3], more: false });
});
