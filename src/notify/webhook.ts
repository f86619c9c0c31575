// Builds the requests for generic webhooks and for Slack's incoming webhooks.
import { createHmac } from "node:crypto";
import type { SlackTarget, WebhookTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import type { Notice, Post } from "./post.ts";
import { detailsOf, headlineOf, truncate } from "./text.ts";

export async function webhookPost({ url, secret }: WebhookTarget, { id, time, event, link }: Notice): Promise<Post> {
  // The id and the time are in the body, so the signature covers them and a receiver can refuse a replay.
  const body = JSON.stringify({ id, time, summary: headlineOf(event), url: link, ...event });
  const hmac = secret && createHmac("sha256", await readSecret(secret));
  const headers = {
    "X-Millrace-Event": event.type,
    "X-Millrace-Delivery": id,
    ...(hmac && { "X-Millrace-Signature-256": `sha256=${hmac.update(body).digest("hex")}` }),
  };
  return { url: typeof url === "string" ? url : await readSecret(url), headers, body };
}

// Slack refuses a section over 3,000 characters and a message over 50 blocks, and shortens one of over 40,000.
const MAX_SECTION_LENGTH = 3000;
const MAX_SECTIONS = 12;
const MAX_LINE_LENGTH = 500;

export async function slackPost({ url }: SlackTarget, { event, link }: Notice): Promise<Post> {
  const headline = escaped(truncate(`${event.app.name}: ${headlineOf(event)}`, MAX_LINE_LENGTH));
  const more = link
    ? [{ type: "context", elements: [{ type: "mrkdwn", text: `<${escaped(link)}|Open in millrace>` }] }]
    : [];
  // As plain text, nothing that a user wrote can become a mention, a link or formatting.
  const sections = [headline, ...sectionsOf(detailsOf(event))].map((text) => ({
    type: "section",
    text: { type: "plain_text", text, emoji: false },
  }));
  return {
    url: await readSecret(url),
    body: JSON.stringify({ text: headline, mrkdwn: false, blocks: [...sections, ...more] }),
  };
}

function sectionsOf(lines: readonly string[]): string[] {
  const sections: string[] = [];
  for (const [index, line] of lines.entries()) {
    const text = escaped(truncate(line, MAX_LINE_LENGTH));
    const last = sections.at(-1);
    if (last !== undefined && last.length + text.length < MAX_SECTION_LENGTH)
      sections.splice(-1, 1, `${last}\n${text}`);
    else if (sections.length < MAX_SECTIONS) sections.push(text);
    else return [...sections, `… and ${lines.length - index} more`];
  }
  return sections;
}

function escaped(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}
