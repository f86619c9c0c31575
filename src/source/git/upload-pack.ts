import { execFile } from "node:child_process";
import fs from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { serialize } from "node:v8";
import git, { type GitHttpResponse, type HttpClient } from "isomorphic-git";
import pLimit from "p-limit";
import { traced } from "../../lib/debug.ts";
import { CodedError } from "../../lib/errors.ts";
import { GitError } from "./errors.ts";
import { SERVICE_HEADER } from "./transport.ts";

export interface Listing {
  /** The names of the server's capabilities, without their values. */
  readonly capabilities: readonly string[];
  /** The object id of each ref, by its full name. */
  readonly refs: ReadonlyMap<string, string>;
}

const NOT_GIT = "the answer is not a git server's list of refs; check the address";

/**
 * Reads a server's list of refs packet by packet, so that a ref's name is never taken for anything else.
 * isomorphic-git trims Unicode spaces from names, which lets one branch pass for another.
 */
export function parseListing(advertisement: Buffer): Listing {
  const refusal = /^(?:001e# service=git-upload-pack\n0000)?[\da-f]{4}ERR (.*)/.exec(
    advertisement.toString("utf8", 0, 400),
  );
  if (refusal) throw new GitError(`the server said: ${refusal[1]}`, "git-denied");
  const [service, ...lines] = linesOf(advertisement);
  if (service !== "# service=git-upload-pack" || lines[0] === "version 2") throw new GitError(NOT_GIT);
  const firstRef = lines.find((line) => line.includes("\0"));
  const capabilities = firstRef?.split("\0")[1]?.split(" ") ?? [];
  if (capabilities.includes("object-format=sha256")) throw new GitError("SHA-256 repositories are not supported");
  const refs = new Map<string, string>();
  for (const line of lines) {
    const [, id, name] = /^([\da-f]{40}) ([^\0]+)/.exec(line) ?? [];
    // No ref's name has this ending. It marks what a tag points to, or the one line of an empty repository.
    if (id && name && !name.endsWith("^{}")) refs.set(name, id);
  }
  const names = new Set(capabilities.map((capability) => capability.split("=")[0] ?? ""));
  return { capabilities: [...names].filter((name) => name !== "" && name !== "symref"), refs };
}

/** Returns the text of each packet. A complete response ends with a flush packet, whose length is zero. */
function linesOf(answer: Buffer): string[] {
  const lines: string[] = [];
  let length: number | undefined;
  for (let at = 0; at < answer.length; at += length || 4) {
    const digits = answer.toString("latin1", at, at + 4);
    length = Number.parseInt(digits, 16);
    if (!/^[\da-f]{4}$/i.test(digits)) throw new GitError(NOT_GIT);
    if (length > 0) lines.push(answer.toString("utf8", at + 4, at + length).replace(/\n$/, ""));
  }
  if (length !== 0) throw new GitError(NOT_GIT);
  return lines;
}

// isomorphic-git negotiates a fetch and indexes packs. It gets responses from memory, and never uses the network.

export interface PackRequest {
  readonly gitdir: string;
  readonly listing: Listing;
  readonly wants: readonly string[];
  /** Without a depth, the fetch brings everything since the commits that the mirror has. */
  readonly depth: number | undefined;
}

const RESPONSE = {
  url: "http://remote.invalid/repository",
  statusCode: 200,
  statusMessage: "OK",
  headers: { "content-type": "application/x-git-upload-pack-advertisement" },
};

/** Each worker has a heap of its own, so only a few run at once. */
const workerLimit = pLimit(2);

export async function receivePack(
  { gitdir, listing, wants, depth }: PackRequest,
  send: (request: Buffer) => Promise<Buffer>,
  signal: AbortSignal,
): Promise<void> {
  const advertisement = advertiseOnly(wants, listing);
  const options = {
    gitdir,
    url: RESPONSE.url,
    ref: "HEAD",
    depth: listing.capabilities.includes("shallow") ? depth : undefined,
  };
  let large: Buffer | undefined;
  const http: HttpClient = {
    async request({ body }) {
      if (!body) return respond(advertisement);
      const answer = await send(await buffer(Readable.from(body)));
      if (!isLarge(answer)) return respond(answer);
      // Nothing is written before the answer, so the fetch can be dropped here and made again in a worker.
      large = answer;
      throw new CodedError("large-pack", "left to a worker");
    },
  };
  try {
    await git.fetch({ ...options, fs, http });
  } catch (error) {
    if (!large) throw error;
    await workerLimit(fetchInWorker, { options, response: RESPONSE, advertisement, answer: large }, signal);
  }
}

/** Indexing a large pack would block the event loop for longer than a worker takes to start. */
function isLarge(answer: Buffer): boolean {
  const objects = answer.readUInt32BE(answer.indexOf("PACK") + 8);
  return objects > 500 || answer.length > 1 << 20;
}

/** Uses a child process, because a thread's memory would stay with this process after it ends. */
async function fetchInWorker(work: object, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  // Each object leaves buffers behind, which pile up until V8's young generation is full.
  const args = ["--max-semi-space-size=1", fileURLToPath(new URL("./fetch-worker.mjs", import.meta.url))];
  const running = traced("program", { program: process.execPath, args }, async (outcome) => {
    const worker = promisify(execFile)(process.execPath, args, { signal, killSignal: "SIGKILL" });
    worker.child.stdin?.on("error", () => {}).end(serialize(work));
    await worker;
    outcome.status = 0;
  });
  await running.catch((error) => {
    signal.throwIfAborted();
    const message = error.stdout || `indexing a pack ended with ${error.signal ?? error.code}`;
    throw new CodedError("indexing-failed", message, { cause: error });
  });
}

/** Checks the response, because isomorphic-git treats a missing or truncated pack as a success. */
export function requireWholePack(answer: Buffer): Buffer {
  const refusal = /ERR (.*)/.exec(answer.toString("utf8", 0, 400));
  if (!answer.includes("PACK")) {
    throw new GitError(refusal ? `the server said: ${refusal[1]}` : "the server sent no pack", "git-refused");
  }
  if (answer.toString("latin1", answer.length - 4) !== "0000") throw new GitError("the connection was cut");
  return answer;
}

/** Builds a list of only the wanted refs. This saves a request, and the fetch gets what the listing showed. */
function advertiseOnly(wants: readonly string[], { capabilities }: Listing): Buffer {
  const lines = [
    `${wants[0]} HEAD\0${capabilities.join(" ")}\n`,
    ...wants.slice(1).map((id, number) => `${id} refs/heads/${number}\n`),
  ];
  const packets = lines.map((line) => (Buffer.byteLength(line) + 4).toString(16).padStart(4, "0") + line);
  return Buffer.from(`${SERVICE_HEADER}${packets.join("")}0000`);
}

function respond(answer: Buffer): GitHttpResponse {
  return { ...RESPONSE, body: Readable.from([answer])[Symbol.asyncIterator]() };
}
