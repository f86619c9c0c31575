import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { notifySchema } from "../../../src/config/notify.ts";
import { findApi } from "../../../src/notify/commit-status.ts";
import { Notifier } from "../../../src/notify/notifier.ts";

const revision = "0123456789abcdef0123456789abcdef01234567";
const about = { app: { namespace: "data", name: "etl" }, revision };
const synced = { type: "sync-succeeded", ...about, counts: { create: 2, delete: 0 } };
const run = { namespace: "data", name: "job-x", template: "job", status: "failed" };
const failedRun = (steps) => ({ type: "run-failed", ...about, run, steps });
const token = { env: "NOTIFY_TEST_TOKEN" };
process.env.NOTIFY_TEST_TOKEN = "s3cret";

/** `answer` gives a status and headers for each request, or nothing to leave it hanging. */
async function setUp(answer = () => [200]) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    requests.push({ path: request.url, headers: request.headers, body, json: JSON.parse(body), time: Date.now() });
    const head = answer(requests.length, request);
    if (head) response.writeHead(...head).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  process.env.NOTIFY_TEST_URL = `${url}/services/s3cret`;
  const warnings = [];
  const log = { warn: (fields, message) => warnings.push({ ...fields, message }) };
  const notifier = new Notifier({ log, externalUrl: () => "https://millrace.example", firstDelayMs: 1 });
  onTestFinished(async () => {
    await notifier.close();
    server.close().closeAllConnections();
  });
  const send = (targets, ...events) => {
    const app = { repo: `${url}/acme/flows.git`, notify: notifySchema.parse(targets) };
    for (const event of events) notifier.notify(app, event);
  };
  const until = (check) => vi.waitFor(check, { timeout: 30_000 });
  const received = (count) => until(() => expect(requests.length).toBeGreaterThanOrEqual(count)).then(() => requests);
  return { url, send, until, received, warnings, notifier };
}

describe("delivery", () => {
  test("a webhook is signed, gets only its events, and never a file's content", async () => {
    const { url, send, received } = await setUp();
    const problem = { severity: "error", rule: "r", file: "a.yaml", line: 1, column: 2, message: "m" };
    const rejected = {
      type: "sync-rejected",
      ...about,
      problems: [{ ...problem, excerpt: "password: x", manifest: {} }],
    };
    send([{ type: "webhook", url, secret: token, events: ["sync-rejected"] }], synced, rejected);
    const [{ headers, body, json }] = await received(1);
    expect(headers["x-millrace-signature-256"]).toBe(
      `sha256=${createHmac("sha256", "s3cret").update(body).digest("hex")}`,
    );
    expect(json).toEqual({
      ...rejected,
      problems: [problem],
      id: headers["x-millrace-delivery"],
      time: expect.stringMatching(/Z$/),
      summary: "Sync of 0123456 was rejected",
      url: "https://millrace.example/#/apps/data/etl",
    });
  });

  test("is retried with the same id, as late as asked, and in order", async () => {
    const answers = [[500], [429, { "retry-after": "1" }]];
    const { url, send, received } = await setUp((count) => answers[count - 1] ?? [200]);
    send([{ type: "webhook", url }], synced, failedRun([]));
    const requests = await received(4);
    expect(requests.map(({ json }) => json.type)).toEqual([
      "sync-succeeded",
      "sync-succeeded",
      "sync-succeeded",
      "run-failed",
    ]);
    expect(requests[2].body).toBe(requests[0].body);
    expect(requests[2].time - requests[1].time).toBeGreaterThan(900);
  });

  test.each([
    [404, 1],
    [302, 1],
    [503, 22],
  ])("gives up on HTTP %i, and logs no secret", async (status, attempts) => {
    const { send, until, received, warnings } = await setUp(() => [status, { location: "/elsewhere" }]);
    send([{ type: "slack", name: "team", url: { env: "NOTIFY_TEST_URL" } }], synced);
    const late = attempts > 1 ? ["is late, and is still being tried"] : [];
    const messages = [...late, "was not delivered"].map((text) => `A notification ${text}: HTTP ${status}`);
    const expected = messages.map((message) => ({ app: "etl", target: "team", event: "sync-succeeded", message }));
    await until(() => expect(warnings).toEqual(expected));
    expect(await received(1)).toHaveLength(attempts);
  });

  test("says whether it is settled, and sends an id once", async () => {
    const { url, received, notifier } = await setUp((_, request) => [request.url === "/good" ? 200 : 503]);
    const to = (path) => ({ repo: "", notify: notifySchema.parse([{ type: "webhook", url: url + path }]) });
    const results = ["one", "one", "two"].map((id) => notifier.notify(to("/good"), synced, id));
    expect(await Promise.all(results)).toEqual([true, true, true]);
    expect((await received(2)).map(({ json }) => json.id)).toEqual(["one", "two"]);
    const abandoned = notifier.notify(to("/down"), synced);
    await notifier.close();
    expect(await abandoned).toBe(false);
  });

  test("a target that hangs holds up no other, keeps a bounded queue, and does not hold up shutdown", async () => {
    const { url, send, until, received, warnings, notifier } = await setUp((_, request) =>
      request.url === "/good" ? [200] : undefined,
    );
    send([{ type: "webhook", url: `${url}/hangs` }], ...Array(600).fill(synced));
    send([{ type: "webhook", url: `${url}/good` }], synced);
    expect(warnings).toHaveLength(99);
    await until(async () => expect((await received(2)).map(({ path }) => path).sort()).toEqual(["/good", "/hangs"]));
    await notifier.close();
    expect(warnings).toHaveLength(600);
  });
});

test("Slack gets every step as plain text, within its limits", async () => {
  const { send, received } = await setUp();
  const steps = (count) =>
    Array.from({ length: count }, (_, index) => ({
      id: `step-${index}`,
      status: "failed",
      message: "<!channel> & *all*",
    }));
  send([{ type: "slack", url: { env: "NOTIFY_TEST_URL" } }], failedRun(steps(300)), failedRun(steps(9000)));
  const [some, many] = await received(2);
  expect(some.json.text).toBe("etl: Run job-x failed at commit 0123456");
  expect(some.body.match(/step-\d+: failed \(&lt;!channel&gt; &amp; \*all\*\)/g)).toHaveLength(300);
  const sections = many.json.blocks.filter(({ type }) => type === "section").map((block) => block.text);
  expect(sections.every(({ type, text }) => type === "plain_text" && text.length <= 3000)).toBe(true);
  expect([sections.length < 50, sections.at(-1).text]).toEqual([true, expect.stringMatching(/^… and \d+ more$/)]);
});

describe("a commit status", () => {
  const failed = { type: "sync-failed", ...about, message: `😀\n${"long ".repeat(99)}` };
  const context = "millrace/etl";
  test.each([
    ["github", "/api/v3/repos/acme/flows", { authorization: "Bearer s3cret" }, { state: "failure", context }],
    ["gitlab", "/api/v4/projects/acme%2Fflows", { "private-token": "s3cret" }, { state: "failed", name: context }],
    ["gitea", "/api/v1/repos/acme/flows", { authorization: "token s3cret" }, { state: "failure", context }],
  ])("is set on %s", async (type, path, headers, json) => {
    const { send, received } = await setUp(() => [201]);
    send([{ type, token }], { ...failed, revision: "" }, failedRun([]), failed, synced);
    const [first, second] = await received(2);
    expect(first).toMatchObject({ path: `${path}/statuses/${revision}`, headers, json });
    expect(first.json.description).toMatch(/^Sync of 0123456 failed: [^\n\ud800-\udfff]{116}$/);
    expect(second.json).toMatchObject({ state: "success", description: "Sync of 0123456 succeeded: 2 create" });
  });

  test("is not set by an approval or a single node, even if an AWX notification names its target", async () => {
    const { send, received } = await setUp(() => [201]);
    const routes = [{ name: "forge" }];
    const approval = { type: "approval-approved", ...about, run, step: { id: "gate" }, routes };
    const ofNode = { ...failedRun([]), node: "tolerated", routes };
    send([{ type: "github", name: "forge", token }], approval, ofNode, synced);
    expect((await received(1))[0].json).toMatchObject({ state: "success", context });
  });

  test.each([
    ["github", "git@github.com:acme/flows.git", "https://api.github.com", "acme/flows"],
    ["github", "ssh://git@ssh.github.com:443/acme/flows", "https://api.github.com", "acme/flows"],
    ["gitlab", "https://gitlab.example/a/b/flows.git", "https://gitlab.example/api/v4", "a/b/flows"],
    ["gitea", "https://host.example:3000/git/acme/flows/", "https://host.example:3000/git/api/v1", "acme/flows"],
  ])("finds %s's API from %s", (type, repo, apiUrl, repository) => {
    expect(findApi({ type }, repo)).toEqual({ apiUrl, repository });
    expect(() => findApi({ type }, "/srv/flows")).toThrow("does not tell the apiUrl");
  });
});

test.each([
  { type: "slack", url: "https://hooks.example/inline-secret" },
  { type: "webhook", url: "https://user:password@hooks.example" },
  { type: "webhook", url: "file:///tmp/hook" },
  { type: "webhook", url: "https://hooks.example", events: ["run-faild"] },
  { type: "github", token, events: ["approval-waiting"] },
  { type: "github", token, repository: "../other" },
])("the configuration refuses %j", (target) => expect(notifySchema.safeParse([target]).success).toBe(false));
