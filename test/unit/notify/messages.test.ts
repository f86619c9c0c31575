import { expect, test } from "vitest";
import { commitStatusPosts } from "../../../src/notify/commit-status.ts";
import { slackPost, webhookPost } from "../../../src/notify/webhook.ts";

const about = { app: { namespace: "data", name: "etl" }, revision: "0123456789abcdef0123456789abcdef01234567" };
const link = "https://millrace.example/#/runs/data/job-x";
process.env.MESSAGES_TEST_SECRET = "https://hooks.example";
const secret = { env: "MESSAGES_TEST_SECRET" };

async function statusesOf(event, sender = undefined, target = {}) {
  const repo = "https://github.com/acme/flows.git";
  const posts = await commitStatusPosts({ type: "github", token: secret, ...target }, { event, link, sender }, repo);
  return posts.map(({ body }) => JSON.parse(body));
}

async function messagesOf(event, sender = undefined) {
  const bodyOf = async (post) => JSON.parse((await post({ url: secret }, { event, link, sender })).body);
  return { slack: await bodyOf(slackPost), webhook: await bodyOf(webhookPost), status: (await statusesOf(event))[0] };
}

function failedRun(name, failedStep, more = {}) {
  const passed = Array.from({ length: 5000 }, (_, index) => ({ id: `step-${index}`, status: "successful" }));
  const run = { namespace: "data", name, template: "job", status: "failed", failedStep, ...more };
  const steps = [...passed, { ...failedStep, status: "failed" }];
  return { type: "run-failed", ...about, message: "child 'job-x-1' failed", run, steps };
}

test("a failed run leads with its step, the step's message, the commit and the link", async () => {
  const { slack, webhook, status } = await messagesOf(failedRun("job-x", { id: "load", message: "disk\nfull" }));
  expect(webhook.summary).toBe("Run job-x failed at commit 0123456, in step load: disk full");
  expect(slack.text).toBe(`etl: ${webhook.summary}`);
  expect(slack.blocks[1].elements[0].text).toBe(`<${link}|Open in millrace>`);
  expect(slack.blocks[2].text.text).toMatch(/^child .* failed\nload: failed \(disk\nfull\)\nstep-0: successful/);
  expect(status).toMatchObject({ description: "Step load failed at 0123456: disk full (run job-x)", target_url: link });
});

test("long names leave room for the cause", async () => {
  const step = { id: `${"outer/".repeat(80)}load`, message: `disk full ${"x".repeat(5000)}` };
  const { slack, status } = await messagesOf(failedRun("r".repeat(253), step));
  expect(slack.text).toMatch(/0123456, in step ….*\/load: disk full x+…$/);
  expect(status.description).toMatch(/^Step ….*\/load failed at 0123456: disk full x{60,}…$/);
  expect(status.description).toHaveLength(140);
});

test("a canceled run blames no step", async () => {
  const { webhook } = await messagesOf(failedRun("job-x", { id: "load", message: "killed" }, { status: "canceled" }));
  expect(webhook.summary).toMatch(/^Run job-x was canceled at commit 0123456: /);
});

test("a sync leads with its first error or its cause", async () => {
  const problem = {
    severity: "error",
    rule: "r",
    file: `${"folder/".repeat(30)}a.yaml`,
    line: 7,
    message: "No template b.",
  };
  const message = `${problem.file}:7:1 r: No template b. (and 1 more)`;
  const rejected = await messagesOf({ type: "sync-rejected", ...about, message, problems: [problem, problem] });
  expect(rejected.status.description).toMatch(
    /^Sync of 0123456 was rejected: ….*a\.yaml:7 No template b\. \(and 1 more\)$/,
  );
  expect(rejected.webhook.summary).toBe(`Sync of 0123456 was rejected: ${message}`);
  const back = await messagesOf({ type: "sync-rolled-back", ...about, message: `Back at ${"a".repeat(40)}. Why.` });
  expect(back.status.description).toBe("Sync of 0123456 was rolled back: Back at aaaaaaa. Why.");
});

test("a schedule's message has its cause, and every message the cluster's name", async () => {
  const schedule = { namespace: "data", name: "nightly", dueAt: "2026-01-01T03:00:00Z" };
  const event = { type: "schedule-overdue", ...about, schedule, message: "Its template is missing." };
  const { slack, webhook } = await messagesOf(event, { cluster: "prod" });
  const text = "Schedule nightly did not fire at 2026-01-01T03:00:00Z (commit 0123456): Its template is missing.";
  expect([slack.text, webhook.summary, webhook.cluster]).toEqual([`[prod] etl: ${text}`, `[prod] ${text}`, "prod"]);
});

test.each([
  [{ recordUid: "89abcdef-0000" }, {}, ["millrace/etl (89abcdef/data)"]],
  [{ recordUid: "89abcdef-0000", cluster: "prod" }, {}, ["millrace/etl (prod/data)"]],
  [{ cluster: "prod", hadPlainContext: true }, {}, ["millrace/etl (prod/data)", "millrace/etl"]],
  [{ cluster: "prod", hadPlainContext: true }, { plainContext: false }, ["millrace/etl (prod/data)"]],
  [{ cluster: "prod" }, { plainContext: true }, ["millrace/etl (prod/data)", "millrace/etl"]],
])("the statuses of %j with %j are %j", async (sender, target, contexts) => {
  const statuses = await statusesOf({ type: "sync-succeeded", ...about }, sender, target);
  expect(statuses.map(({ context }) => context)).toEqual(contexts);
});
