import type { KubeClient } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { textAt } from "../kube/fields.ts";

/** The name by which the API server knows the caller. Clusters before 1.28 do not tell. */
export async function actingUser(client: KubeClient): Promise<string> {
  const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
  const body = { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview" };
  const review = await client.request({ method: "POST", path, body, attempts: 5 }).catch(ignoreStatus(403, 404));
  return textAt(review, "status", "userInfo", "username") ?? `the user of context ${client.cluster.context}`;
}
