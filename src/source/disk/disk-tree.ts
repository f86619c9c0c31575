import { type Dirent, lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { MAX_FILE_BYTES } from "../../model/limits.ts";
import { ProblemError, startOf } from "../../model/reading-rules.ts";
import { refuseOversized } from "../../yaml/decode.ts";
import type { FileTree, TreeEntry } from "../file-tree.ts";

/** Returns the disk as a tree. Only commands use it, and synchronous reads of many small files are much faster. */
export function diskTree(show: (path: string) => string): FileTree {
  return {
    list: async (folder) =>
      reading(show(folder), () => readdirSync(`/${folder}`, { withFileTypes: true }).map(toTreeEntry)),
    read: async (path) => reading(show(path), () => readEntry(`/${path}`, show(path))),
  };
}

function toTreeEntry(entry: Dirent): TreeEntry {
  if (entry.isSymbolicLink()) return { name: entry.name, type: "link" };
  return { name: entry.name, type: entry.isDirectory() ? "folder" : "file" };
}

function readEntry(path: string, file: string): Uint8Array {
  const stats = lstatSync(path);
  if (stats.isSymbolicLink()) return readlinkSync(path, "buffer");
  if (!stats.isFile()) throw new ProblemError("unreadable-file", startOf(file), "This is not a regular file.");
  refuseOversized(stats.size, file);
  return readFileSync(path);
}

/** Stops once the input is over the size limit, which decoding then reports. */
export async function readStream(stream: AsyncIterable<Uint8Array>, file: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of stream) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
    }
  } catch (error) {
    throw unreadable(error, file);
  }
  return Buffer.concat(chunks);
}

/** Turns a system error into a `ProblemError`. */
export function reading<Result>(file: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw unreadable(error, file);
  }
}

function unreadable(error: unknown, file: string): unknown {
  const [, reason] = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0) ?? [];
  if (!reason) return error;
  return new ProblemError("unreadable-file", startOf(file), `This cannot be read: ${reason}.`, { cause: error });
}
