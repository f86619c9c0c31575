// Builds the requests for generic webhooks and for Slack's incoming webhooks.
import { createHmac } from "node:crypto";
import type { SlackTarget, WebhookTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import type { Notice, Post } from "./post.ts";
import { detailsOf, summaryOf, truncate } from "./text.ts";

export async function webhookPost({ url, secret }: WebhookTarget, notice: Notice): Promise<Post> {
  const { id, time, event, link, sender } = notice;
  // The id and the time are in the body, so the signature covers them and a receiver can refuse a replay.
  const body = JSON.stringify({ id, time, summary: summaryOf(notice), url: link, cluster: sender?.cluster, ...event });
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
const MAX_HEADLINE_LENGTH = 1000;

export async function slackPost({ url }: SlackTarget, notice: Notice): Promise<Post> {
  const { event, link } = notice;
  const headline = escaped(truncate(summaryOf(notice, `${event.app.name}: `), MAX_HEADLINE_LENGTH));
  const more = link
    ? [{ type: "context", elements: [{ type: "mrkdwn", text: `<${escaped(link)}|Open in millrace>` }] }]
    : [];
  // Slack folds a long message, so the link comes before the details.
  const blocks = [section(headline), ...more, ...sectionsOf(detailsOf(event)).map(section)];
  return { url: await readSecret(url), body: JSON.stringify({ text: headline, mrkdwn: false, blocks }) };
}

/** As plain text, nothing that a user wrote can become a mention, a link or formatting. */
function section(text: string): object {
  return { type: "section", text: { type: "plain_text", text, emoji: false } };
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
