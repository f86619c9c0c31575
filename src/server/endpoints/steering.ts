import { z } from "zod";
import type { KubeClient } from "../../kube/client.ts";
import { pauseApp, requestSync, resumeApp, rollBack } from "../../operations/app-actions.ts";
import { neverLiveNotice } from "../../operations/rollback.ts";
import type { AppRecord } from "../../state/record.ts";
import { action, type Call } from "../api/endpoint.ts";
import { appFor } from "../api/lookup.ts";
import type { AppVerb } from "../auth/rights.ts";
import { appSchema } from "../schemas/apps.ts";
import type { Shape } from "../schemas/common.ts";

const path = "/apps/{namespace}/{name}";
const answer = appSchema;

const syncBody = z.strictObject({
  confirmPrune: z.boolean().optional().describe("Delete what the live commit holds for consent"),
  confirmRuns: z.boolean().optional().describe("Submit once-runs again that failed, or may have run already"),
});

const rollbackBody = z.strictObject({
  revision: z
    .string()
    .regex(/^[0-9a-fA-F]{4,40}$/, "must be 4 to 40 hexadecimal digits")
    .optional()
    .describe("A commit from the history. Default: the last different one that nobody rolled back from"),
});

export const steeringEndpoints = [
  action(
    { id: "sync", path: `${path}/sync`, summary: "Asks for a sync", status: 202, body: syncBody, answer },
    (call, consent) => {
      call.audit(consent);
      return steer(call, "sync", (client) => requestSync(client, call.ref, consent));
    },
  ),
  action({ id: "pause", path: `${path}/pause`, summary: "Stops syncs and repairs", answer }, (call) =>
    steer(call, "pause", (client) => pauseApp(client, call.ref, call.user.name)),
  ),
  action({ id: "resume", path: `${path}/resume`, summary: "Ends a pause or a rollback", answer }, (call) =>
    steer(call, "pause", (client) => resumeApp(client, call.ref)),
  ),
  action(
    {
      id: "rollback",
      path: `${path}/rollback`,
      summary: "Pins the app to an earlier commit",
      status: 202,
      body: rollbackBody,
      answer,
    },
    async (call, { revision }) => {
      let notice: string | undefined;
      const state = await steer(call, "rollback", async (client) => {
        const record = await rollBack(client, call.ref, revision);
        notice = neverLiveNotice(record);
        return record;
      });
      call.audit({ revision: state.pin?.revision });
      return { ...state, message: notice ?? state.message };
    },
  ),
];

async function steer(
  call: Call,
  verb: AppVerb,
  change: (client: KubeClient) => Promise<AppRecord>,
): Promise<Shape<typeof answer>> {
  const app = await appFor(call, verb);
  const record = await change(app.client);
  app.forgetRecord();
  return app.stateFrom(record);
}
