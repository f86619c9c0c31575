import { createHmac } from "node:crypto";
import type { WebhookTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import type { Notice, Post } from "./post.ts";
import { headlineOf } from "./text.ts";

export async function webhookPost({ url, secret }: WebhookTarget, { id, time, event, link }: Notice): Promise<Post> {
  // The id and the time are in the body, so the signature covers them and a receiver can refuse a replay.
  const body = JSON.stringify({ id, time, summary: headlineOf(event), url: link, ...event });
  const signature =
    secret &&
    createHmac("sha256", await readSecret(secret))
      .update(body)
      .digest("hex");
  const headers = {
    "X-Millrace-Event": event.type,
    "X-Millrace-Delivery": id,
    ...(signature && { "X-Millrace-Signature-256": `sha256=${signature}` }),
  };
  return { url: typeof url === "string" ? url : await readSecret(url), headers, body };
}
