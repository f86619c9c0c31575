// isomorphic-git speaks the protocol and indexes packs. It is handed answers from memory, never the network.
import fs from "node:fs";
import { setImmediate } from "node:timers/promises";
import git, { type GitHttpResponse, type HttpClient } from "isomorphic-git";
import { GitError } from "./git-error.ts";
import { isObjectId } from "./refs.ts";
import { SERVICE_HEADER } from "./transport.ts";

export interface Listing {
  readonly capabilities: readonly string[];
  /** Object ids by full name. */
  readonly refs: ReadonlyMap<string, string>;
}

export interface PackRequest {
  readonly gitdir: string;
  readonly listing: Listing;
  readonly wants: readonly string[];
  /** Without one, everything since the commits that the mirror has. */
  readonly depth: number | undefined;
}

const PLACEHOLDER_URL = "http://remote.invalid/repository";
const CHUNK = 1 << 20;

export async function parseListing(advertisement: Buffer): Promise<Listing> {
  const complaint = /^(?:001e# service=git-upload-pack\n0000)?[\da-f]{4}ERR (.*)/.exec(
    advertisement.toString("utf8", 0, 400),
  );
  if (complaint) throw new GitError(`the server said: ${complaint[1]}`, "denied");
  if (advertisement.includes("object-format=sha256")) throw new GitError("SHA-256 repositories are not supported");
  const http: HttpClient = { request: async () => respond(advertisement) };
  const info = await git.getRemoteInfo2({ http, url: PLACEHOLDER_URL, protocolVersion: 1 }).catch(() => undefined);
  if (!info?.refs || !endsWithFlush(advertisement)) {
    throw new GitError("the answer is not a git server's list of refs; check the address");
  }
  return {
    capabilities: Object.keys(info.capabilities).filter((name) => name !== "symref"),
    refs: new Map(info.refs.filter(({ oid }) => isObjectId(oid)).map(({ ref, oid }) => [ref, oid])),
  };
}

export async function receivePack(
  { gitdir, listing, wants, depth }: PackRequest,
  send: (request: Buffer) => Promise<Buffer>,
  signal: AbortSignal,
): Promise<void> {
  const http: HttpClient = {
    async request({ body }) {
      if (!body) return respond(advertiseOnly(wants, listing));
      const request: Uint8Array[] = [];
      for await (const chunk of body) request.push(chunk);
      return respond(await send(Buffer.concat(request)));
    },
  };
  await git.fetch({
    fs,
    http,
    gitdir,
    url: PLACEHOLDER_URL,
    ref: "HEAD",
    depth: listing.capabilities.includes("shallow") ? depth : undefined,
    // Indexing never waits for I/O, so the event loop turns only here.
    async onProgress({ phase }) {
      if (!/^(Receiving objects|Resolving deltas)$/.test(phase)) return;
      await setImmediate();
      signal.throwIfAborted();
    },
  });
}

/** isomorphic-git takes an answer with no pack, or half of one, for a success. */
export function requireWholePack(answer: Buffer): Buffer {
  const refusal = /ERR (.*)/.exec(answer.toString("utf8", 0, 400));
  if (!answer.includes("PACK")) {
    throw new GitError(refusal ? `the server said: ${refusal[1]}` : "the server sent no pack", "refused");
  }
  if (!endsWithFlush(answer)) throw new GitError("the connection was cut");
  return answer;
}

function endsWithFlush(answer: Buffer): boolean {
  return answer.toString("latin1", answer.length - 4) === "0000";
}

/** Saves a second listing, and makes the fetch get exactly what the first one showed. */
function advertiseOnly(wants: readonly string[], { capabilities }: Listing): Buffer {
  const lines = [
    `${wants[0]} HEAD\0${capabilities.join(" ")}\n`,
    ...wants.slice(1).map((id, number) => `${id} refs/heads/${number}\n`),
  ];
  const packets = lines.map((line) => (Buffer.byteLength(line) + 4).toString(16).padStart(4, "0") + line);
  return Buffer.from(`${SERVICE_HEADER}${packets.join("")}0000`);
}

function respond(answer: Buffer): GitHttpResponse {
  async function* body(): AsyncIterableIterator<Uint8Array> {
    for (let at = 0; at < answer.length; at += CHUNK) {
      if (at > 0) await setImmediate();
      yield answer.subarray(at, at + CHUNK);
    }
  }
  const headers = { "content-type": "application/x-git-upload-pack-advertisement" };
  return { url: PLACEHOLDER_URL, statusCode: 200, statusMessage: "OK", headers, body: body() };
}
