import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { buffer } from "node:stream/consumers";
import pLimit from "p-limit";
import type { KubeObject } from "../../src/model/object.ts";
import { eventually } from "../cluster/eventually.ts";
import { type Cluster, targetOf } from "./cluster.ts";

const CONCURRENCY = 16;
/** The same as millrace's, which spares the API server a second parse. */
const QUERY = "fieldManager=floor&force=true&fieldValidation=Ignore";
const CONTAINERS = ["Namespace", "CustomResourceDefinition"];

/**
 * The least that any tool must do: one server-side apply for each object, of JSON that is ready to send.
 * Returns the seconds that the applies took.
 */
export async function applyRaw(cluster: Cluster, objects: readonly KubeObject[]): Promise<number> {
  const isContainer = ({ kind }: KubeObject): boolean => CONTAINERS.includes(kind);
  const first = await applyAtOnce(cluster, objects.filter(isContainer));
  const rest = objects.filter((object) => !isContainer(object));
  return first + (await applyAtOnce(cluster, rest));
}

async function applyAtOnce({ client, plane }: Cluster, objects: readonly KubeObject[]): Promise<number> {
  const { server, ca, token } = plane.access;
  const calls = await Promise.all(
    objects.map(async (object) => {
      // A kind is served a moment after its CRD is applied.
      const path = await eventually(() => client.pathOf(targetOf(object)), { timeout: 10_000 });
      return { url: `${server}${path}?${QUERY}`, body: Buffer.from(JSON.stringify(object)) };
    }),
  );
  const agent = new Agent({ keepAlive: true, ca });
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/apply-patch+yaml" };
  const refusals: string[] = [];
  const started = performance.now();
  try {
    await pLimit(CONCURRENCY).map(calls, async ({ url, body }) => {
      const outgoing = request(url, { method: "PATCH", agent, headers }).end(body);
      const [response] = (await once(outgoing, "response")) as [IncomingMessage];
      const answer = await buffer(response);
      if ((response.statusCode ?? 0) >= 300) refusals.push(answer.toString());
    });
  } finally {
    agent.destroy();
  }
  if (refusals.length > 0) throw new Error(refusals[0]);
  return (performance.now() - started) / 1000;
}
