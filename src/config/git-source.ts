import { z } from "zod";
import { messageOf } from "../lib/errors.ts";
import { type Address, parseAddress } from "../source/git/address.ts";
import type { GitSource, Setting } from "../source/git/credentials.ts";
import { isRefName } from "../source/git/refs.ts";
import { readSecret, type SecretRef, secretSchema } from "./secret.ts";

const authSchema = z.strictObject({
  token: secretSchema.optional(),
  username: z.union([z.string().regex(/^[^:\p{Cc}]+$/u, 'must be a user name, with no ":"'), secretSchema]).optional(),
  password: secretSchema.optional(),
  ca: secretSchema.optional(),
  sshKey: secretSchema.optional(),
  passphrase: secretSchema.optional(),
  knownHosts: secretSchema.optional(),
});

const proxyUrlSchema = z
  .string()
  .refine((url) => /^(https?|socks5h?):\/\//i.test(url) && URL.canParse(url), "must be an http, https or socks5 URL")
  .refine((url) => !url.includes("@"), "holds credentials, so it must be given as {env: NAME} or {file: PATH}");

/** The keys of an app that say where its files come from. */
export const sourceSchema = z.object({
  repo: z.string().trim().min(1),
  ref: z.string().refine(isRefName, "must be a branch, a tag or a full commit id").optional(),
  auth: authSchema.optional(),
  proxy: z.union([proxyUrlSchema, secretSchema]).optional(),
});

type Source = z.infer<typeof sourceSchema>;
type KeyProblem = readonly [path: string[], message: string];

const AUTH_KEYS: Readonly<Record<Address["kind"], readonly string[]>> = {
  http: ["token", "username", "password", "ca"],
  ssh: ["username", "sshKey", "passphrase", "knownHosts"],
  local: [],
};

/** Returns the problems with the address, or with the credentials for an address of its kind. */
export function sourceProblems(source: Source): readonly KeyProblem[] {
  try {
    return [...credentialProblems(parseAddress(source.repo), source)];
  } catch (error) {
    return [[["repo"], messageOf(error)]];
  }
}

function* credentialProblems(address: Address, { auth = {}, proxy }: Source): Generator<KeyProblem> {
  const unused = `has no use with ${address.kind === "local" ? "a local" : `an ${address.kind}`} repository`;
  for (const key of Object.keys(auth)) {
    if (key in authSchema.shape && !AUTH_KEYS[address.kind].includes(key)) yield [["auth", key], unused];
  }
  if (proxy !== undefined && address.kind !== "http") yield [["proxy"], unused];
  if (address.kind === "http") yield* httpProblems(address.username, auth);
  if (address.kind !== "ssh") return;
  for (const key of ["sshKey", "knownHosts"] as const) {
    if (!auth[key]) yield [["auth", key], "is required for an ssh repository"];
  }
}

function* httpProblems(
  userInUrl: string,
  { token, username, password }: z.infer<typeof authSchema>,
): Generator<KeyProblem> {
  if (token && password) yield [["auth", "password"], "cannot be given together with token"];
  if (password && !username && !userInUrl) yield [["auth", "username"], "is required with password"];
  if (token || password) return;
  if (username) yield [["auth", "password"], "or token is required with username"];
  if (userInUrl) yield [["repo"], "has a user name or token before its @; take that out, or add auth.token"];
}

export function gitSource({ repo, auth = {}, proxy }: Source): GitSource {
  const settings = Object.entries(auth).map(([name, value]) => [name, setting(value)]);
  return { repo, auth: Object.fromEntries(settings), proxy: setting(proxy) };
}

function setting(value: string | SecretRef | undefined): Setting | undefined {
  return typeof value === "object" ? () => readSecret(value) : value;
}
