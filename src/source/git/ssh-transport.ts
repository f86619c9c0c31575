import type {
  Client,
  ClientChannel,
  ConnectConfig,
  ParsedKey,
  PublicKeyAuthMethod,
  ServerHostKeyAlgorithm,
} from "ssh2";
import { traced } from "../../lib/debug.ts";
import type { SshAddress } from "./address.ts";
import type { Credentials } from "./credentials.ts";
import { GitError } from "./errors.ts";
import { hostEntryName, hostKeyProblem, knownKeys } from "./known-hosts.ts";
import { type Exchange, SERVICE_HEADER, type Transport } from "./transport.ts";

const FLUSH = "0000";

/** The signature algorithms for each type of key, best first. */
const ALGORITHMS: Readonly<Record<string, readonly ServerHostKeyAlgorithm[]>> = {
  "ssh-ed25519": ["ssh-ed25519"],
  "ecdsa-sha2-nistp256": ["ecdsa-sha2-nistp256"],
  "ecdsa-sha2-nistp384": ["ecdsa-sha2-nistp384"],
  "ecdsa-sha2-nistp521": ["ecdsa-sha2-nistp521"],
  "ssh-rsa": ["rsa-sha2-512", "rsa-sha2-256", "ssh-rsa"],
};

/** Each exchange is a connection of its own, so that ssh looks like stateless HTTP to isomorphic-git. */
export function sshTransport(address: SshAddress, credentials: Credentials): Transport {
  // The parsed key is cached, because decrypting a key that has a passphrase is slow by design.
  let key: ParsedKey | Error | undefined;

  async function run(input: Buffer, exchange: Exchange): Promise<Buffer> {
    const { Client, utils } = (await import("ssh2")).default;
    key ??= utils.parseKey(credentials.sshKey?.replaceAll("\r\n", "\n").trim() ?? "", credentials.passphrase);
    if (key instanceof Error || !key?.isPrivateKey()) {
      throw new GitError("auth.sshKey is not a private key in OpenSSH's format, or needs another auth.passphrase");
    }
    const client = new Client();
    exchange.signal.throwIfAborted();
    exchange.signal.addEventListener("abort", () => client.destroy());
    try {
      const privateKey = key;
      return await traced("git request", { method: "SSH", url: address.label }, async (outcome) => {
        await connect(client, address, credentials, privateKey);
        const output = await uploadPack(client, address.path, input, exchange);
        outcome.status = "ok";
        return output;
      });
    } finally {
      client.end().destroy();
    }
  }

  return {
    advertise: async (exchange) =>
      Buffer.concat([Buffer.from(SERVICE_HEADER), await run(Buffer.from(FLUSH), exchange)]),
    uploadPack: async (request, exchange) => afterAdvertisement(await run(request, exchange)),
  };
}

function connect(client: Client, address: SshAddress, credentials: Credentials, key: ParsedKey): Promise<void> {
  const name = hostEntryName(address.host, address.port);
  const known = knownKeys(credentials.knownHosts ?? "", name);
  // A server has several keys, and must be asked for one of a type that can be checked.
  const serverHostKey = Object.entries(ALGORITHMS).flatMap(([type, algorithms]) =>
    known.some((host) => host.type === type && !host.revoked) ? algorithms : [],
  );
  if (serverHostKey.length === 0) throw new GitError(`auth.knownHosts has no usable key for ${name}`, "git-denied");
  const username = credentials.username ?? (address.username || "git");
  const logins: PublicKeyAuthMethod[] = [{ type: "publickey", username, key }];

  return new Promise((resolve, reject) => {
    const config: ConnectConfig = {
      host: address.host,
      port: address.port,
      username,
      authHandler: logins,
      algorithms: { serverHostKey },
      readyTimeout: 0,
      hostVerifier(presented: Buffer): boolean {
        const reason = hostKeyProblem(known, presented);
        if (reason) reject(new GitError(reason, "git-denied"));
        return reason === undefined;
      },
    };
    client.on("ready", resolve).on("close", () => reject(new GitError("the connection was cut")));
    client.on("error", (error) => {
      if (error.level !== "client-authentication") reject(error);
      else
        reject(new GitError(`the server refused the ssh key for user "${username}"`, "git-denied", { cause: error }));
    });
    client.connect(config).setNoDelay(true);
  });
}

async function uploadPack(client: Client, path: string, input: Buffer, exchange: Exchange): Promise<Buffer> {
  const channel = await new Promise<ClientChannel>((resolve, reject) => {
    const command = `git-upload-pack '${path.replaceAll("'", "'\\''")}'`;
    client.exec(command, (error, opened) => (error ? reject(error) : resolve(opened)));
  });
  const stderr = exchange.collect(channel.stderr).catch(() => "");
  channel.write(input);
  const output = await exchange.collect(channel);
  if (output.length > 0) return output;
  const message = String(await stderr).trim();
  throw message ? new GitError(`the server said: ${message}`, "git-denied") : new GitError("the connection was cut");
}

function afterAdvertisement(output: Buffer): Buffer {
  for (let at = 0; at < output.length; ) {
    const length = Number.parseInt(output.toString("latin1", at, at + 4), 16);
    if (length === 0) return output.subarray(at + FLUSH.length);
    at += length > 0 ? length : output.length;
  }
  throw new GitError("the connection was cut");
}
