import { type FieldTable, fieldTableOf } from "../../argo/field-table.ts";
import { ARGO_API_VERSION, ARGO_KINDS } from "../../argo/kinds.ts";
import { checkInSteps, needsClusterSchema } from "../../check/check.ts";
import type { ClusterFacts } from "../../check/core/world.ts";
import type { CheckedProblem } from "../../check/problems.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { pause } from "../../lib/event-loop.ts";
import { textAt } from "../../lib/fields.ts";
import type { Loaded } from "../../model/manifest.ts";
import type { AppContext } from "../context/context.ts";

/** Runs the checker. The cluster's own schemas are megabytes, so they are fetched only when they could matter. */
export async function applyRules(
  context: AppContext,
  loaded: Loaded,
  facts: Omit<ClusterFacts, "schemas">,
): Promise<readonly CheckedProblem[]> {
  const { checks } = context;
  const known = checks.schemas;
  const problems = await check(context, loaded, { ...facts, schemas: known?.tables ?? new Map() });
  if (!needsClusterSchema(problems)) return problems;
  checks.schemas = await readSchemas(context);
  return checks.schemas && checks.schemas !== known
    ? check(context, loaded, { ...facts, schemas: checks.schemas.tables })
    : problems;
}

async function check(
  { settings: { policy, rules }, checks }: AppContext,
  loaded: Loaded,
  cluster: ClusterFacts,
): Promise<readonly CheckedProblem[]> {
  const steps = checkInSteps(loaded, { policy, rules, cluster, cache: checks });
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    const turn = pause();
    if (turn) await turn;
  }
}

/** From the OpenAPI document, which every user may read. Its address holds a hash of its content. */
async function readSchemas({ client, checks }: AppContext): Promise<AppContext["checks"]["schemas"]> {
  const index = await client.request({ path: "/openapi/v3" }).catch(ignoreStatus(403, 404));
  const version = textAt(index, "paths", `apis/${ARGO_API_VERSION}`, "serverRelativeURL");
  if (!version || version === checks.schemas?.version) return checks.schemas;
  const document = await client.request({ path: `/openapi/v3/apis/${ARGO_API_VERSION}`, timeoutMs: 60_000 });
  const tables = ARGO_KINDS.flatMap((kind): [string, FieldTable][] => {
    const table = fieldTableOf(document, kind);
    return table ? [[kind, table]] : [];
  });
  return { version, tables: new Map(tables) };
}
