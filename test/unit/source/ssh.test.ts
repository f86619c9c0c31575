import { spawn } from "node:child_process";
import { createHmac, generateKeyPairSync } from "node:crypto";
import ssh2 from "ssh2";
import { expect, test } from "vitest";
import { gitEnv } from "../../../dev/servers/git-server.ts";
import { parseAddress } from "../../../src/source/git/address.ts";
import { hostEntryName, knownKeys } from "../../../src/source/git/known-hosts.ts";
import { fixture, latest, listening, signal, textAt } from "./fixture.ts";

const { parseKey } = ssh2.utils;

function newKey(passphrase?) {
  const privateKeyEncoding = { type: "sec1", format: "pem", ...(passphrase && { cipher: "aes-128-cbc", passphrase }) };
  const publicKeyEncoding = { type: "spki", format: "pem" };
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1", privateKeyEncoding, publicKeyEncoding });
  const blob = parseKey(privateKey, passphrase).getPublicSSH();
  return { privateKey, blob, line: `ecdsa-sha2-nistp256 ${blob.toString("base64")}` };
}

const [hostKey, userKey, otherKey] = [newKey(), newKey("open sesame"), newKey()];
const preferredHostKey = ssh2.utils.generateKeyPairSync("rsa", { bits: 2048 }).private;

async function sshFixture() {
  const context = await fixture();
  const logins = [];
  const server = new ssh2.Server({ hostKeys: [preferredHostKey, hostKey.privateKey] }, (client) => {
    client.setNoDelay(true).on("error", () => {});
    client.on("authentication", (login) => {
      logins.push(login.username);
      login.method === "publickey" && login.key.data.equals(userKey.blob) ? login.accept() : login.reject();
    });
    client.on("session", (accept) =>
      accept().on("exec", (open, _reject, { command }) => {
        const channel = open();
        const child = spawn("sh", ["-c", command.replace("git-upload-pack", "git upload-pack")], { env: gitEnv });
        channel.pipe(child.stdin).on("error", () => {});
        child.stdout.pipe(channel, { end: false });
        child.stderr.pipe(channel.stderr, { end: false });
        child.on("close", () => channel.end());
      }),
    );
  });
  const port = await listening(server);
  const name = hostEntryName("127.0.0.1", port);
  const auth = { sshKey: userKey.privateKey, passphrase: "open sesame", knownHosts: `${name} ${hostKey.line}` };
  const open = (changes = {}, path = context.repo.bare) =>
    context.repositories.open({ repo: `ssh://deploy@127.0.0.1:${port}${path}`, auth: { ...auth, ...changes } });
  return { ...context, name, logins, open };
}

test("fetches over ssh, earlier commits too, which such a server gives only as history", async () => {
  const { server, open, logins } = await sshFixture();
  const repo = await server.newRepo("it's a $name");
  const repository = open({}, repo.bare);
  const first = await repo.commit({ a: "1" });
  await repo.commit({ a: "2" });
  expect(await latest(repository, "a")).toBe("2");
  const tip = await repo.commit({ a: "3" });
  expect(await latest(repository, "a")).toBe("3");
  expect(await textAt(repository, first, "a")).toBe("1");
  expect(await repository.contains(tip, first, signal)).toBe(true);
  expect(new Set(logins)).toEqual(new Set(["deploy"]));
});

test("an unknown, changed or revoked host key stops the login", async () => {
  const { open, name, logins } = await sshFixture();
  const read = (knownHosts) => latest(open({ knownHosts }), "a");
  await expect(read(`127.0.0.1 ${hostKey.line}`)).rejects.toThrow(`no usable key for ${name}`);
  await expect(read(`${name} ${otherKey.line}`)).rejects.toThrow(/host key SHA256:\S+ is not the one/);
  await expect(read(`${name} ${hostKey.line}\n@revoked * ${hostKey.line}`)).rejects.toThrow("is revoked");
  expect(logins).toEqual([]);
});

test("a wrong key, passphrase or path is explained", async () => {
  const { open } = await sshFixture();
  await expect(latest(open({ sshKey: otherKey.privateKey }), "a")).rejects.toThrow(
    'refused the ssh key for user "deploy"',
  );
  await expect(latest(open({ passphrase: "wrong" }), "a")).rejects.toThrow("needs another auth.passphrase");
  await expect(latest(open({ sshKey: userKey.line }), "a")).rejects.toThrow("is not a private key");
  await expect(latest(open({}, "/none.git"), "a")).rejects.toThrow("does not appear to be a git repository");
});

const hashed = (name) => `|1|${btoa("salt")}|${createHmac("sha1", "salt").update(name).digest("base64")}`;

test.for([
  ["a.example,GIT.example", "git.example", true],
  ["git.example", "[git.example]:2222", false],
  ["[*.example]:22??", "[git.example]:2222", true],
  ["git.example", "gitxexample", false],
  ["*.example,!git.example", "git.example", false],
  [hashed("[git.example]:2222"), "[git.example]:2222", true],
  [hashed("a.example"), "git.example", false],
  ["@cert-authority *", "git.example", false],
  ["#old,git.example", "git.example", false],
])("known_hosts entry %s for %s: %s", ([patterns, name, matches]) => {
  expect(knownKeys(`# comment\r\n\r\n ${patterns}\tssh-ed25519 AAAA note\r\n`, name)).toHaveLength(Number(matches));
});

test.for([
  ["git@Host.example:team/repo.git", { username: "git", host: "host.example", port: 22, path: "team/repo.git" }],
  ["host.example:/srv/repo", { username: "", host: "host.example", path: "/srv/repo" }],
  ["git@[::1]:repo", { host: "::1", path: "repo" }],
  ["ssh://me@[::1]:2222/~/a%20b", { username: "me", host: "::1", port: 2222, path: "~/a b" }],
  ["./a:b", { kind: "local", path: "./a:b" }],
])("address %s", ([text, expected]) => {
  expect(parseAddress(text)).toMatchObject(expected);
});
