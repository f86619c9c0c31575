import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { gitSource } from "../../../src/config/git-source.ts";
import { loadConfig, parseConfig } from "../../../src/config/load.ts";
import { readSecret } from "../../../src/config/secret.ts";
import { readCredentials } from "../../../src/source/git/credentials.ts";

const parse = (text) => parseConfig(Buffer.from(text), "/etc/millrace/c.yaml");

function withApp(keys) {
  const app = { name: "etl", repo: "https://git.example/r.git", namespace: "etl", ...keys };
  return `apps:\n  - ${Object.entries(app)
    .map(([key, value]) => `${key}: ${value}`)
    .join("\n    ")}\n`;
}

function faults(text) {
  try {
    parse(text);
  } catch (error) {
    expect(error.name).toBe("ConfigError");
    return error.message.replaceAll("/etc/millrace/", "");
  }
  return "no fault";
}

test("defaults are safe", () => {
  expect(parse(withApp({}))).toMatchObject({
    listen: { host: "127.0.0.1", port: 8080 },
    logLevel: "info",
    apps: [
      {
        path: "",
        interval: { everyMs: 30_000 },
        prune: true,
        allowEmpty: false,
        drift: "repair",
        onInvalid: "reject",
        dryRun: true,
        timeout: 300_000,
      },
    ],
  });
  expect(parse("apps: []").apps).toEqual([]);
});

test("the example is valid", async () => {
  expect((await loadConfig("config/millrace.example.yaml")).apps.length).toBeGreaterThan(1);
});

test.for([
  [
    { ref: "1.10", name: "007" },
    { ref: "1.10", name: "007" },
  ],
  [{ ref: "e5".padStart(40, "1") }, { ref: "e5".padStart(40, "1") }],
  [{ path: "./a//b/" }, { path: "a/b" }],
  [{ path: "/" }, { path: "" }],
  [{ path: "./" }, { path: "" }],
  [{ interval: "1h1.5m" }, { interval: { everyMs: 3_690_000 } }],
  [{ interval: '"*/5 * * * * *"' }, { interval: { cron: "*/5 * * * * *" } }],
  [{ repo: "../repo" }, { repo: "/etc/repo" }],
  [{ repo: "file:///srv/a%20b" }, { repo: "/srv/a b" }],
  [{ auth: "{token: {file: token}}" }, { auth: { token: { file: "/etc/millrace/token" } } }],
  [{ notify: "[{type: slack, url: {file: hook}}]" }, { notify: [{ url: { file: "/etc/millrace/hook" } }] }],
  [{ awx: "{vars: {x: {file: a}, name: 1}}" }, { awx: { vars: { x: { file: "a" }, name: 1 } } }],
])("reads %j", ([keys, expected]) => {
  expect(parse(withApp(keys)).apps[0]).toMatchObject(expected);
});

test.for([
  ['"[::1]:0"', { host: "::1", port: 0 }],
  [":80", { host: "0.0.0.0", port: 80 }],
  ["localhost:65535", { host: "localhost", port: 65535 }],
])("listens on %s", ([text, listen]) => {
  expect(parse(`listen: ${text}\napps: []`).listen).toEqual(listen);
});

test("anchors, merges and other encodings work", () => {
  const text = "apps:\n  - &a {name: a, repo: /r, namespace: n}\n  - {<<: *a, name: b}\n";
  expect(parse(text).apps[1]).toMatchObject({ name: "b", repo: "/r" });
  const windows = `\uFEFF${text.replaceAll("\n", "\r\n")}`;
  for (const bytes of [windows, Buffer.from(windows, "utf16le")]) expect(parse(bytes)).toEqual(parse(text));
});

test("all faults are reported at once, with line and key", () => {
  const text = `listen: 127.0.0.1:99999
apps:
  - name: etl
    repo: git@git.example:r.git
    namspace: etl
    auth: {sshKey: {file: key}}
    drift: fix
  - name: etl
    repo: /r
    namespace: etl
    ref:
    prune: "no"
`;
  expect(faults(text).split("\n")).toEqual([
    'c.yaml:1:1 listen must be HOST:PORT, such as 127.0.0.1:8080, 0.0.0.0:8080 or "[::1]:8080".',
    "c.yaml:3:5 apps[0].namespace is required.",
    'c.yaml:5:5 apps[0].namspace is not a known key. Did you mean "namespace"?',
    "c.yaml:6:5 apps[0].auth.knownHosts is required for an ssh repository.",
    "c.yaml:7:5 apps[0].drift must be one of: repair, report, ignore.",
    "c.yaml:8:5 apps[1].name is already the name of apps[0].",
    "c.yaml:11:5 apps[1].ref has no value.",
    "c.yaml:12:5 apps[1].prune must be true or false.",
  ]);
});

test.for([
  ["# nothing\n", "The file is empty"],
  ["apps:\n\t- name: a", "c.yaml:2:1 This is a tab."],
  ["listen:\u00a0:80\napps: []", "c.yaml:1:8 This is a no-break space."],
  ["apps:\n", "apps has no value"],
  ["apps: [null, 3]", "apps[1] must be a map"],
  ["- a", "The file must be a map"],
  ["apps: []\napps: []", "c.yaml:2:1 This is not valid YAML"],
  ["apps: []\n---\napps: []", "only one YAML document"],
  [Buffer.from("apps: []\n# caf\xe9\n", "latin1"), "c.yaml:2:6 This is not valid UTF-8"],
  [withApp({ name: "a".repeat(64) }), "name must be at most 63 characters"],
  [withApp({ name: "Etl" }), "lower-case"],
  [withApp({ interval: "30" }), "interval must be a duration"],
  [withApp({ interval: "0s" }), "interval must be a duration"],
  [withApp({ interval: '"0 0 1-9999999999 * *"' }), "interval must be a duration"],
  [withApp({ interval: '"61 * * * *"' }), "interval must be a duration"],
  [withApp({ interval: "*/5 * * * *" }), "c.yaml:5:15 Put quotes"],
  [withApp({ timeout: "-1m" }), "timeout must be 1ms or more"],
  [withApp({ path: "a/../.." }), "must stay inside"],
  [withApp({ ref: "a..b" }), "ref must be a branch"],
  [withApp({ repo: "ftp://git.example/r" }), "not supported"],
  [withApp({ rules: "{unknown-templat: off}" }), 'Did you mean "unknown-template"?'],
  [withApp({ auth: "{sshKey: {env: KEY}}" }), "auth.sshKey has no use with an http repository"],
  [withApp({ auth: "{password: {env: WORD}}" }), "auth.username is required with password"],
  [withApp({ notify: "[{type: slak}]" }), "notify[0].type must be one of: webhook, slack"],
  [withApp({ notify: "[{type: slack, urll: x}]" }), 'Did you mean "url"?'],
  [withApp({ webhook: "{secret: {env: A, file: b}}" }), "either env or file"],
])("refuses %s", ([text, fault]) => {
  expect(faults(text)).toContain(fault);
});

const SECRET = "ghp_s3cr3tAbCd1234EfGh5678IjKl";

test.for([
  ...["$", "{$}", "{env: $}", "{value: $}", "*$", "!$", "|$", '"a" $', "[$"].map((form) => ({
    auth: `\n      token: ${form}`,
  })),
  { auth: "{$}" },
  { auth: "{token:$}" },
  { repo: "https://me:$@git.example/r" },
  { repo: "https://$@git.example/r" },
  { repo: "https://me:$/x@git.example/r" },
  { repo: "https://git.example/r?token=$" },
  { repo: "me:$@git.example:r" },
  { proxy: "http://me:$@proxy.example" },
])("a secret pasted as %j is refused and not repeated", (keys) => {
  const message = faults(withApp(keys).replace("$", SECRET));
  expect(message).toMatch(/^c\.yaml:\d+:\d+ /);
  expect(message).not.toContain("s3cr3t");
});

test("secrets are read when used, and an empty or missing one is an error", async () => {
  const folder = await mkdtemp(join(tmpdir(), "millrace-secret-"));
  onTestFinished(() => rm(folder, { recursive: true }).then(() => void vi.unstubAllEnvs()));
  const file = join(folder, "token");
  const source = gitSource(parse(withApp({ auth: `{username: me, token: {file: ${file}}}` })).apps[0]);
  await expect(readCredentials(source)).rejects.toThrow(`The secret file ${file} does not exist.`);
  await writeFile(file, "one\n");
  expect(await readCredentials(source)).toEqual({ token: "one", username: "me" });
  await writeFile(file, "\uFEFFtwo \r\n", "utf16le");
  expect(await readSecret({ file })).toBe("two ");
  vi.stubEnv("MILLRACE_TEST_SECRET", "\n");
  await expect(readSecret({ env: "MILLRACE_TEST_SECRET" })).rejects.toThrow("MILLRACE_TEST_SECRET is empty");
  await expect(readSecret({ env: "MILLRACE_TEST_UNSET" })).rejects.toThrow("is not set");
  await expect(loadConfig(folder)).rejects.toThrow("is a folder");
});
