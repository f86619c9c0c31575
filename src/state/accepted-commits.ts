import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { HISTORY_LENGTH } from "./record.ts";

/**
 * Lists on disk the commits that this service has accepted, newest first. Anyone who may edit ConfigMaps can forge
 * the record, and a force-push can drop a commit from the ref, so only this list proves that such a commit was good.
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
      // Without the file, a commit is still trusted if it is in the ref's history.
    }
  }
}
