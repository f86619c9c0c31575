import { createHmac } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import express from "express";
import { expect, onTestFinished, test, vi } from "vitest";
import { setDebugSink } from "../../../src/lib/debug.ts";
import { rateLimiter } from "../../../src/lib/rate-limit.ts";
import { webhookRoutes } from "../../../src/server/webhooks.ts";

const SECRET = "s3cr3t:é";
const BODY = Buffer.from([0x7b, 0x20, 0xff, 0x0d, 0x0a]);
vi.stubEnv("MILLRACE_TEST_HOOK", SECRET);

const hmac = (secret, algorithm = "sha256", body = BODY) => createHmac(algorithm, secret).update(body).digest("hex");
const basic = (pair) => `Basic ${Buffer.from(pair).toString("base64")}`;

const SENDERS = {
  GitHub: (secret, body?) => ({ "x-hub-signature-256": `sha256=${hmac(secret, "sha256", body)}` }),
  GitLab: (secret) => ({ "x-gitlab-token": Buffer.from(secret).toString("latin1") }),
  Bitbucket: (secret) => ({ "x-hub-signature": `sha256=${hmac(secret)}`, "x-hook-uuid": "1234" }),
  "Bitbucket by UUID": (secret) => ({ "x-hook-uuid": secret }),
  Gitea: (secret) => ({ "x-gitea-signature": hmac(secret) }),
  Gogs: (secret) => ({ "x-gogs-signature": hmac(secret) }),
  "Azure DevOps": (secret) => ({ authorization: basic(`anyone:${secret}`) }),
  "generic SHA-1": (secret) => ({ "x-signature": `sha1=${hmac(secret, "sha1")}` }),
  "generic SHA-512": (secret) => ({ "x-signature": `sha512=${hmac(secret, "sha512").toUpperCase()}` }),
};

async function service() {
  const [triggered, logged] = [[], []];
  const debugLines = [];
  setDebugSink((message, fields) => debugLines.push({ message, ...fields }));
  onTestFinished(() => setDebugSink(undefined));
  const secrets = new Map([
    ["etl", { env: "MILLRACE_TEST_HOOK" }],
    ["unset", { env: "MILLRACE_TEST_UNSET" }],
  ]);
  const routes = webhookRoutes({
    secretOf: (app) => secrets.get(app),
    trigger: (app) => triggered.push(app),
    log: { warn: (fields) => logged.push(fields) },
  });
  const server = express().use(routes).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const open = (headers, app = "etl", method = "POST") =>
    http
      .request(`http://127.0.0.1:${server.address().port}/webhooks/${app}`, { method, headers })
      .on("error", () => {});
  const statusOf = async (request) => (await once(request, "response"))[0].resume().statusCode;
  const post = (headers, { app, body = BODY } = {}) => statusOf(open(headers, app).end(body));
  return { triggered, logged, debugLines, open, statusOf, post };
}

test.for(Object.keys(SENDERS))("%s passes with the right secret only", async (sender) => {
  const { post, triggered, logged } = await service();
  expect([await post(SENDERS[sender]("wrong")), triggered.length]).toEqual([401, 0]);
  expect([await post(SENDERS[sender](SECRET)), triggered]).toEqual([202, ["etl"]]);
  expect(logged).toEqual([
    { app: "etl", from: "127.0.0.1", status: 401, cause: expect.stringContaining("does not match") },
  ]);
});

test("missing, malformed and misplaced signatures get 401", async () => {
  const { post, triggered } = await service();
  const forgeries = [
    {},
    { "x-gitlab-token": "" },
    { authorization: basic(":") },
    { authorization: "Bearer x" },
    { "x-hub-signature-256": "sha256=" },
    { "x-hub-signature-256": `sha256=${hmac(SECRET).slice(0, 8)}` },
    { "x-hub-signature-256": `sha256=${hmac(SECRET)}0` },
    { "x-signature": `md5=${hmac(SECRET, "md5")}` },
    SENDERS.GitHub(SECRET, "another body"),
    { ...SENDERS.GitHub("wrong"), "x-hub-signature": `sha1=${hmac(SECRET, "sha1")}` },
  ];
  for (const headers of forgeries) expect(await post(headers), JSON.stringify(headers)).toBe(401);
  expect(triggered).toEqual([]);
});

test("the route is closed without a secret that can be read", async () => {
  const { post, open, statusOf, triggered } = await service();
  for (const app of ["other", "%E0%A4%A"]) expect(await post(SENDERS.GitHub(""), { app })).toBe(404);
  expect(await post(SENDERS.GitHub(""), { app: "unset" })).toBe(503);
  expect(await statusOf(open(SENDERS.GitLab(SECRET), "etl", "GET").end())).toBe(405);
  expect(triggered).toEqual([]);
});

test("a body may be empty or 25 MiB, and a larger one is refused before its end", async () => {
  const { post, open, statusOf, triggered } = await service();
  for (const body of [Buffer.alloc(0), Buffer.alloc(25 << 20)])
    expect(await post(SENDERS.GitHub(SECRET, body), { body })).toBe(202);
  const declared = open({ ...SENDERS.GitLab(SECRET), "content-length": (25 << 20) + 1 });
  declared.flushHeaders();
  expect(await statusOf(declared)).toBe(413);
  const endless = open(SENDERS.GitLab(SECRET));
  endless.write(Buffer.alloc((25 << 20) + 1));
  expect(await statusOf(endless)).toBe(413);
  expect(triggered).toHaveLength(2);
});

test("neither a flood nor stalled uploads starve a signed request or fill the log", async () => {
  const { post, open, logged, debugLines } = await service();
  for (let stalled = 0; stalled < 50; stalled++) open(SENDERS.GitHub("wrong")).write("{");
  const flood = await Promise.all(Array.from({ length: 150 }, () => post(SENDERS.GitHub("wrong"))));
  expect(new Set(flood)).toEqual(new Set([401, 429]));
  expect(logged).toHaveLength(flood.filter((status) => status === 401).length);
  const message = "ignored a webhook: too many requests were refused";
  const line = { message, app: "etl", from: "127.0.0.1", cause: expect.stringContaining("does not match") };
  expect(debugLines).toEqual(flood.filter((status) => status === 429).map(() => line));
  expect(await post(SENDERS.GitHub(SECRET))).toBe(202);
});

test("a signed request over the limit still leads to a sync", async () => {
  const { post, triggered, debugLines } = await service();
  let accepted = 0;
  while ((await post(SENDERS.GitHub(SECRET))) === 202) accepted++;
  expect(accepted).toBeGreaterThanOrEqual(300);
  expect(debugLines.at(-1)).toMatchObject({ message: "delayed a webhook: the app is over its rate limit", app: "etl" });
  await expect.poll(() => triggered.length, { timeout: 20_000 }).toBe(accepted + 1);
});

test("debug lines say what became of a webhook, and hold no secret or signature", async () => {
  const { post, debugLines } = await service();
  const headers = { ...SENDERS.GitHub(SECRET), ...SENDERS.GitLab(SECRET) };
  await post(headers, { app: "other" });
  await post(headers, { app: "x".repeat(500) });
  await post({ ...headers, "x-github-event": "ping" });
  const otherRef = JSON.stringify({ ref: "refs/heads/other" });
  await post(SENDERS.GitHub(SECRET, otherRef), { body: otherRef });
  const ignored = { message: "ignored a webhook: no app of this name has a webhook secret", from: "127.0.0.1" };
  const message = "accepted a webhook: the app's ref is fetched, whatever the event";
  const accepted = { message, app: "etl", from: "127.0.0.1" };
  expect(debugLines).toEqual([{ ...ignored, app: "other" }, { ...ignored, app: "x".repeat(63) }, accepted, accepted]);
});

test("a rate limiter refills up to its burst, for each key", () => {
  let now = 0;
  const take = rateLimiter({ burst: 2, perSecond: 1 }, () => now);
  expect(["a", "a", "a", "b"].map(take)).toEqual([true, true, false, true]);
  now = 1000;
  expect(["a", "a"].map(take)).toEqual([true, false]);
  now = 60_000;
  expect(["a", "a", "a"].map(take)).toEqual([true, true, false]);
});
