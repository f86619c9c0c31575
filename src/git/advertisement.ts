import { GitError } from "./git-error.ts";

export interface Listing {
  /** Names only, without their values. */
  readonly capabilities: readonly string[];
  /** Object ids by full name. */
  readonly refs: ReadonlyMap<string, string>;
}

const NOT_GIT = "the answer is not a git server's list of refs; check the address";

/**
 * Reads a server's list of refs packet by packet, so that a ref's name is never taken for anything else.
 * isomorphic-git trims Unicode spaces from names, which lets one branch pass for another.
 */
export function parseListing(advertisement: Buffer): Listing {
  const complaint = /^(?:001e# service=git-upload-pack\n0000)?[\da-f]{4}ERR (.*)/.exec(
    advertisement.toString("utf8", 0, 400),
  );
  if (complaint) throw new GitError(`the server said: ${complaint[1]}`, "denied");
  const [service, ...lines] = linesOf(advertisement);
  if (service !== "# service=git-upload-pack" || lines[0] === "version 2") throw new GitError(NOT_GIT);
  const capabilities =
    lines
      .find((line) => line.includes("\0"))
      ?.split("\0")[1]
      ?.split(" ") ?? [];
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

/** The text of each packet. A whole answer ends with a flush packet, whose length is written as zero. */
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
