import { hash } from "node:crypto";
import { mkdir, readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { hasCode } from "../../lib/errors.ts";
import { peel } from "./commits.ts";
import { type ObjectCaches, ObjectStore } from "./object-store.ts";
import { isObjectId } from "./refs.ts";

const SPARE_PACKS = 100;
const SPARE_BYTES = 64 << 20;

/** One shallow, bare copy of a repository. It only grows, until the mirror replaces it. */
export class Clone {
  readonly gitdir: string;
  readonly store: ObjectStore;
  /** The reason why the clone can no longer be trusted, if there is one. */
  damage: string | undefined;
  readonly #tips = new Map<string, string>();

  constructor(gitdir: string, caches: ObjectCaches) {
    this.gitdir = gitdir;
    this.store = new ObjectStore([join(gitdir, "objects")], caches);
  }

  /** Returns the commit that an id points to, if the clone has it and can read it. */
  async commitOf(id: string): Promise<string | undefined> {
    try {
      return this.damage ? undefined : await peel(this.store, id);
    } catch (error) {
      if (!hasCode(error, "git-damaged")) throw error;
      this.damage = error.message;
      return undefined;
    }
  }

  /** Checks whether the clone has an earlier commit of this ref, which a fetch can build on. */
  async hasTipOf(ref: string): Promise<boolean> {
    this.#tips.delete(ref);
    const tip = (await readFile(this.#tipFile(ref), "latin1").catch(() => "")).trim();
    return isObjectId(tip) && (await this.commitOf(tip)) !== undefined;
  }

  /** isomorphic-git reports every commit under `refs` to the server, which then sends only what is new. */
  async setTip(ref: string, commit: string): Promise<void> {
    if (this.#tips.get(ref) === commit) return;
    this.#tips.set(ref, commit);
    try {
      await mkdir(join(this.gitdir, "refs/tips"), { recursive: true, mode: 0o700 });
      await writeFile(this.#tipFile(ref), `${commit}\n`);
    } catch {
      // A lost tip only makes the next fetch larger.
      this.#tips.delete(ref);
    }
  }

  /** Returns a reason to clone again, if there is one. The size limit allows one full pack for each ref. */
  async recloneReason(): Promise<string | undefined> {
    if (this.damage) return this.damage;
    const shallow = await readFile(join(this.gitdir, "shallow"), "latin1").catch(() => "");
    if (!shallow.split("\n").filter(Boolean).every(isObjectId)) return "Its list of shallow commits is damaged.";
    const tips = (await this.#filesIn("refs/tips")).length;
    const packs = (await this.#filesIn("objects/pack")).filter((file) => file.endsWith(".pack"));
    const sizes = await Promise.all(packs.map(async (file) => (await stat(file).catch(() => ({ size: 0 }))).size));
    const bytes = sizes.reduce((sum, size) => sum + size, 0);
    const overgrown = packs.length > SPARE_PACKS + tips || bytes > SPARE_BYTES + (tips + 1) * Math.max(0, ...sizes);
    return overgrown ? `It has grown to ${packs.length} packs of ${bytes} bytes in all.` : undefined;
  }

  #tipFile(ref: string): string {
    return join(this.gitdir, "refs/tips", `tip-${hash("sha256", ref, "hex").slice(0, 32)}`);
  }

  async #filesIn(folder: string): Promise<readonly string[]> {
    const names = await readdir(join(this.gitdir, folder)).catch(() => []);
    return names.map((name) => join(this.gitdir, folder, name));
  }
}
