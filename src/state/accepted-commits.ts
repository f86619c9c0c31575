import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { HISTORY_LENGTH } from "./record.ts";

/**
 * The commits that this service let through the gate, newest first. Anyone who may edit ConfigMaps can edit the
 * record, and a force-push can drop a commit from the ref, so this file is what vouches for the last good commit.
 */
export class AcceptedCommits {
  readonly #file: string;
  #commits?: readonly string[];

  constructor(file: string) {
    this.#file = file;
  }

  async list(): Promise<readonly string[]> {
    this.#commits ??= (await readFile(this.#file, "utf8").catch(() => "")).match(/^[0-9a-f]{40}$/gm) ?? [];
    return this.#commits;
  }

  async add(commit: string): Promise<void> {
    const known = await this.list();
    if (known[0] === commit) return;
    this.#commits = [commit, ...known.filter((other) => other !== commit)].slice(0, HISTORY_LENGTH);
    try {
      await mkdir(dirname(this.#file), { recursive: true });
      await writeFile(`${this.#file}.${process.pid}`, this.#commits.join("\n"));
      await rename(`${this.#file}.${process.pid}`, this.#file);
    } catch {
      // It is a cache: without it, the ref's history vouches for a commit.
    }
  }
}
