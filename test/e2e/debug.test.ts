import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { readKubeconfig } from "../../dev/cluster/kubeconfig.ts";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { api, eventually, kubeconfig, newNamespace, serviceAccount } from "../support/cluster.ts";
import { configMap, file, schedule, secret, template } from "../support/objects.ts";
import { startService } from "../support/service.ts";
import { listening } from "../unit/source/fixture.ts";
import { admin, kubeconfigOf, plugInUser } from "./network-world.ts";

const PASSWORD = "correct-horse-battery";
const base64 = (value) => Buffer.from(value).toString("base64");
const outputOf = ({ stdout, stderr }) => stdout + stderr;
const list = (config, ...args) => millrace(["list", "--debug", "--kubeconfig", config, ...args]);

function expectNone(output, ...secrets) {
  for (const value of secrets.flatMap((plain) => [plain, base64(plain)])) expect(output).not.toContain(value);
}

/** Returns the address of a server that cuts every connection. */
async function brokenServer() {
  return `127.0.0.1:${await listening(createServer(({ socket }) => socket.destroy()))}`;
}

describe("a failure", () => {
  const missing = `${folderOf()}/missing`;
  const message = `millrace: Cannot read the kubeconfig ${missing} (ENOENT).\n`;

  test("is one line without the flag", async () => {
    expect(await millrace(["list", "--kubeconfig", missing])).toMatchObject({ status: 1, stdout: "", stderr: message });
  });

  test.each(["--debug list", "list --debug", "--debug run list", "run --debug list", "run list --debug"])(
    "shows its causes with %s",
    async (command) => {
      const { status, stdout, stderr } = await millrace([...command.split(" "), "--kubeconfig", missing]);
      expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
      expect(stderr).toContain(`${message}debug: the command failed\n  CodedError [no-kubeconfig]: Cannot read`);
      expect(stderr).toMatch(/^ {2}Caused by: Error \[ENOENT\]/m);
      expect(stderr).not.toContain("/dist/");
    },
  );

  test("names the lines of the source at which each cause arose", async () => {
    const frames = (await list(missing)).stderr.matchAll(/at readConfigFile \((src\/\S+\.ts):(\d+)\)/g);
    const lines = [...frames].map(([, path, line]) => readFileSync(path, "utf8").split("\n")[line - 1]);
    expect(lines).toEqual([expect.stringContaining("new CodedError("), expect.stringContaining("readFileSync(")]);
  });

  test("that is reported as a problem shows its causes too", async () => {
    const [plain, debugged] = await Promise.all([[], ["--debug"]].map((flag) => millrace(["check", missing, ...flag])));
    expect(debugged).toMatchObject({ status: 1, stdout: plain.stdout });
    expect(debugged.stderr).toMatch(/ProblemError \[unreadable-file\].*src\/.*Caused by: Error \[ENOENT\]/s);
    expect(plain.stderr).not.toContain("src/");
  });

  test("of a write keeps the API server's answer as its cause", async () => {
    const proxy = await startFaultProxy();
    onTestFinished(proxy.close);
    proxy.inject(({ method, path }) => (method === "PATCH" && path.includes("/denied") ? { status: 403 } : undefined));
    const app = Object.assign(await newApp(), { kubeconfig: proxy.kubeconfig });
    const { status, stderr } = await app.tryDeploy([configMap("denied")], "--no-dry-run", "--debug");
    expect(status).toBe(1);
    expect(stderr).toMatch(
      /^debug: Kubernetes request method=PATCH url=\S+\/configmaps\/denied\S* status=403 ms=\d+$/m,
    );
    expect(stderr).toMatch(/ApiError \[http-403\]: injected 403\n\s+at .*src\/kube\/transport\.ts:\d+/);
  });
});

test("requests go to standard error, and the result is the same as without the flag", async () => {
  const app = await newApp();
  await app.deploy([configMap("one")]);
  const [plain, debugged] = [await app.run("history", ["-ojson"]), await app.run("history", ["-ojson", "--debug"])];
  expect(plain).toMatchObject({ status: 0, stderr: "" });
  expect(debugged).toMatchObject({ status: 0, stdout: plain.stdout });
  const url = `${readKubeconfig(kubeconfig).server}/api/v1/namespaces/${app.namespace}/configmaps/millrace-app`;
  expect(debugged.stderr).toContain(`debug: Kubernetes request method=GET url=${url} status=200 ms=`);
});

test("a build shows the program that ran, and none of the data that it read", async () => {
  const generator = (literal) => `secretGenerator: [{name: login, literals: ["${literal}"]}]`;
  const check = (literal) => millrace(["check", "--debug", folderOf({ "kustomization.yaml": generator(literal) })]);
  const [built, failed] = [await check(`password=${PASSWORD}`), await check(PASSWORD)];
  expect(built.stderr).toMatch(/^debug: program program=\S+\/(kustomize|kubectl) args=.* status=0 ms=\d+$/m);
  expect(failed.stderr).toMatch(/^debug: program .* status=1 .*ProblemError \[build-failed\]/ms);
  expectNone(built.stderr + failed.stderr, PASSWORD);
});

describe("no secret is shown", () => {
  test("of a token, or of a plug-in's arguments and output", async () => {
    const namespace = await newNamespace();
    const { token } = await serviceAccount(namespace, "nobody");
    const users = [{ token }, plugInUser(`answer({ token: "${token}" })`), plugInUser(`console.log("${PASSWORD}")`)];
    const [direct, viaPlugIn, garbled] = await Promise.all(users.map((user) => list(kubeconfigOf(user))));
    expect(direct.stderr).toContain("ApiError [http-403]");
    expect(viaPlugIn.stderr).toContain(`debug: credential plug-in program=${process.execPath} status=0`);
    expect(garbled.stderr).toContain("[no-credentials]");
    expectNone([direct, viaPlugIn, garbled].map(outputOf).join(), token, PASSWORD.slice(0, 7));
  });

  test("of a password in the URL of a cluster or a proxy", async () => {
    const address = await brokenServer();
    const url = `http://admin:${PASSWORD}@${address}`;
    const clusters = [{ server: url }, { ...admin.cluster, "proxy-url": url }];
    const results = await Promise.all(clusters.map((cluster) => list(kubeconfigOf({}, cluster))));
    expect(results[0].stderr).toContain(`url=http://${address}/api/v1 error=ECONNRESET`);
    for (const result of results) {
      expect(result.stderr).toMatch(/ConnectionError \[cluster-unreachable\].*Caused by:/s);
      expectNone(outputOf(result), PASSWORD, `admin:${PASSWORD}`);
    }
  });

  test("of a file that does not parse", async () => {
    const folder = folderOf({ "broken.yaml": `stringData:\n  token: "${PASSWORD}\n` });
    const results = [
      await list(`${folder}/broken.yaml`),
      await millrace(["serve", "--debug", "--config", `${folder}/broken.yaml`]),
    ];
    for (const result of results) {
      expect(result.stderr).toContain("debug: the command failed");
      expectNone(outputOf(result), PASSWORD);
    }
  });

  test("of a Secret, even if the API server quotes it", async () => {
    const app = await newApp();
    const written = await app.tryDeploy([secret("login", { password: PASSWORD })], "--debug");
    expect(written.status).toBe(0);
    expect(written.stderr).toMatch(/method=PATCH url=\S+\/secrets\/login\S* status=201/);

    await denySecrets(app.namespace);
    const refused = await app.tryDeploy([secret("other", { password: PASSWORD })], "--debug", "--no-dry-run");
    expect(refused.stderr).toMatch(/^millrace: .*denied request: refused \*\*\*/m);
    expect(refused.stderr).toContain("ApiError [http-422]: (not shown, because it may quote a secret)");
    expectNone(outputOf(written) + outputOf(refused), PASSWORD);
  });
});

describe("serve", () => {
  test("logs git, Kubernetes and notification requests and the causes of failures, without their secrets", async () => {
    const git = await startGitServer({ auth: { password: PASSWORD } });
    onTestFinished(git.close);
    const repo = await git.newRepo();
    const revision = await repo.commit({ "login.yaml": file(secret("login", { password: "secret-data" })) });
    const receiver = createServer(async (request, response) => {
      await text(request);
      response.writeHead(request.url.startsWith("/services") ? 404 : 201).end(request.url);
    });
    const origin = `http://127.0.0.1:${await listening(receiver)}`;
    const echoingHost = createServer((_, response) => response.end(`0030ERR no access for ${PASSWORD}\n`));
    const echoed = { url: `http://127.0.0.1:${await listening(echoingHost)}/flows.git` };

    const [app, failing] = [await newApp(), await newApp({ name: "failing" })];
    const auth = { token: { env: "GIT_TOKEN" } };
    const notify = [
      { type: "slack", url: { env: "SLACK_URL" } },
      { type: "webhook", url: `${origin}/hook?key=secret-query` },
      { type: "gitea", token: { env: "API_TOKEN" }, apiUrl: origin, repository: "acme/flows" },
    ];
    const env = { GIT_TOKEN: PASSWORD, SLACK_URL: `${origin}/services/secret-path`, API_TOKEN: "secret-token" };
    const apps = [app.from(repo, { auth, notify }), failing.from(echoed, { auth })];
    const service = await startService(apps, { env, args: ["--debug"] });
    await service.result("app", revision);

    const logged = (fields) =>
      eventually(
        () => expect(service.logs()).toContainEqual(expect.objectContaining({ level: "debug", ...fields })) ?? true,
      );
    await logged({ msg: "git request", method: "GET", url: `${repo.url}/info/refs`, status: 200 });
    await logged({ msg: "Kubernetes request", method: "PATCH", url: expect.stringContaining("/secrets/login") });
    await logged({ msg: "notification request", url: `${origin}/***`, status: 404 });
    await logged({ msg: "notification request", url: `${origin}/***`, status: 201 });
    await logged({ msg: "notification request", url: `${origin}/repos/acme/flows/statuses/${revision}`, status: 201 });
    await logged({
      target: "slack",
      causes: expect.arrayContaining([expect.stringMatching(/src\/notify\/post\.ts:\d+/)]),
    });
    await logged({ app: "failing", causes: expect.arrayContaining([expect.stringMatching(/^Caused by: GitError/)]) });
    expect(await service.stop()).toBe(0);
    const secrets = ["secret-data", "secret-path", "secret-query", "secret-token", "a-webhook-secret"];
    expectNone(outputOf(service.process), PASSWORD, `x-access-token:${PASSWORD}`, ...secrets);
  });

  test("says why it does not act", async () => {
    const git = await startGitServer();
    onTestFinished(git.close);
    const [repo, app, other] = await Promise.all([git.newRepo(), newApp(), newApp({ name: "other" })]);
    const unread = { "skip.yaml": "", "notes.txt": "", ".hidden/a.yaml": "" };
    const first = await repo.commit({
      "one.yaml": file(configMap("one"), schedule("nightly", "job"), template("job")),
      ...unread,
    });
    const apps = [app.from(repo, { exclude: ["skip*"] }), other.from(repo, { ref: "absent" })];
    const service = await startService(apps, { args: ["--debug"] });
    const skipped = (action, reason, fields) =>
      eventually(() => {
        const line = { msg: `${action} skipped`, reason: expect.stringContaining(reason), ...fields };
        return expect(service.logs()).toContainEqual(expect.objectContaining(line)) ?? true;
      });
    await service.result("app", first);
    await skipped("file", "exclude", { path: "skip.yaml" });
    await skipped("file", "extension", { path: "notes.txt" });
    await skipped("file", "hidden", { path: ".hidden" });
    await skipped("sync", "absent", { app: "other" });

    await app.patch(schedule("nightly", "job"), { spec: { suspend: true } });
    await skipped("resume", "by hand", { object: `CronWorkflow ${app.namespace}/nightly` });

    const second = await repo.commit({ "two.yaml": file(configMap("two")) });
    await service.hook("app");
    await service.result("app", second);
    await app.run("rollback", ["--yes", "--wait"]);
    await skipped("newest commit", `a rollback pins the app to ${first}`, { app: "app" });
    await app.run("pause");
    await skipped("sync", "paused", { app: "app" });

    const broken = await repo.commit({ "two.yaml": "a: [" });
    await app.run("resume");
    await skipped("sync", `${broken} is not applied, and its next retry is at 20`, { app: "app" });
    await service.stop();
  });

  test.each([
    { args: [], logLevel: "info", isDebug: false },
    { args: [], logLevel: "debug", isDebug: true },
    { args: ["--debug"], logLevel: "error", isDebug: true },
  ])("with $args and logLevel $logLevel, debug lines after a reload: $isDebug", async ({ args, logLevel, isDebug }) => {
    const git = await startGitServer();
    onTestFinished(git.close);
    const [repo, app] = [await git.newRepo(), await newApp()];
    const revision = await repo.commit({ "one.yaml": file(configMap("one")) });
    const service = await startService([], { args, config: { logLevel } });
    service.configure([app.from(repo)]);
    await service.result("app", revision);
    await service.stop();
    expect(service.logs().some(({ msg }) => msg === "git request")).toBe(isDebug);
    expect(service.process.stderr).toBe("");
  });

  test("prints the causes of a failure to start on standard error", async () => {
    const config = JSON.stringify({ listen: await brokenServer(), cacheDir: "cache", apps: [] });
    const args = ["--debug", "serve", "--config", `${folderOf({ config })}/config`, "--kubeconfig", kubeconfig];
    const { status, stderr } = await millrace(args);
    expect(status).toBe(1);
    expect(stderr).toMatch(/^millrace: Cannot listen.*Caused by: Error \[EADDRINUSE\]/s);
  });
});

/** Has the API server refuse every Secret in the namespace, with a message that quotes its password. */
async function denySecrets(namespace) {
  const root = "/apis/admissionregistration.k8s.io/v1";
  const metadata = { name: namespace };
  const matchConstraints = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
    resourceRules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["secrets"] }],
  };
  const validations = [{ expression: "false", messageExpression: "'refused ' + string(object.data.password)" }];
  for (const [plural, spec] of [
    ["validatingadmissionpolicies", { matchConstraints, validations }],
    ["validatingadmissionpolicybindings", { policyName: namespace, validationActions: ["Deny"] }],
  ]) {
    await api("POST", `${root}/${plural}`, { metadata, spec });
    onTestFinished(() => api("DELETE", `${root}/${plural}/${namespace}`));
  }
  const probe = () =>
    api("POST", `/api/v1/namespaces/${namespace}/secrets?dryRun=All`, secret("probe", { password: "x" }));
  await eventually(() =>
    probe().then(
      () => false,
      ({ status }) => status === 422,
    ),
  );
}
