import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inflateSync } from "node:zlib";
import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import { CodedError, messageOf } from "../../lib/errors.ts";
import { yieldIfBusy } from "../../lib/event-loop.ts";
import type { TreeEntry } from "../file-tree.ts";
import { GitError } from "./errors.ts";
import { checkSize, findOffset, type GitObject, MAX_OBJECT_BYTES, openPack, type Pack, readPacked } from "./pack.ts";

export interface Folder {
  readonly entries: readonly Required<TreeEntry>[];
  readonly byName: ReadonlyMap<string, Required<TreeEntry>>;
}

/** The caches that all repositories share, so that memory does not grow with their number. */
export interface ObjectCaches {
  readonly deltaBases: LRUCache<string, GitObject>;
  readonly folders: LRUCache<string, Folder>;
}

export function newObjectCaches(): ObjectCaches {
  return { deltaBases: new LRUCache({ maxSize: 8 << 20 }), folders: new LRUCache({ maxSize: 40_000 }) };
}

const EMPTY_TREE = "4b825dc642cb6eb9a060e54bf8d69288fbee4904";
const ENTRY_TYPES: Readonly<Record<number, TreeEntry["type"]>> = { 4: "folder", 10: "link", 14: "submodule" };

/** The objects of a repository on disk. Every object is checked against its id. */
export class ObjectStore {
  readonly #folders: readonly string[];
  readonly #caches: ObjectCaches;
  #packs = new Map<string, Pack>();
  readonly #mutex = pLimit(1);

  /** `folders` are the repository's `objects` and those it borrows from. */
  constructor(folders: readonly string[], caches: ObjectCaches) {
    this.#folders = folders;
    this.#caches = caches;
  }

  /** Returns undefined if there is no such object. */
  find(id: string): Promise<GitObject | undefined> {
    // Reads are many and tiny, so each is synchronous. They queue, so that all wait while one yields.
    return this.#mutex(async () => {
      await yieldIfBusy();
      return this.#findNow(id);
    });
  }

  async read(id: string, type: string): Promise<Buffer> {
    const object = await this.find(id);
    if (!object) throw this.#damaged(id, "it is missing");
    if (object.type !== type) throw new GitError(`Git object ${id} is a ${object.type}, not a ${type}.`);
    return object.content;
  }

  async folder(id: string): Promise<Folder> {
    const key = `${id}${this.#folders[0]}`;
    const known = this.#caches.folders.get(key);
    if (known) return known;
    const content = id === EMPTY_TREE ? Buffer.alloc(0) : await this.read(id, "tree");
    const folder = this.#caches.folders.get(key) ?? parseFolder(id, content);
    this.#caches.folders.set(key, folder, { size: folder.entries.length + 2 });
    return folder;
  }

  #findNow(id: string): GitObject | undefined {
    try {
      const object = this.#lookUp(id);
      if (object) return object;
    } catch {
      // A repack may have moved the object. A lasting error occurs again below.
    }
    try {
      this.#listPacks();
      return this.#lookUp(id);
    } catch (error) {
      throw error instanceof GitError ? error : this.#damaged(id, messageOf(error), error);
    }
  }

  #lookUp(id: string): GitObject | undefined {
    const object = this.#packed(Buffer.from(id, "hex")) ?? this.#loose(id);
    if (!object) return undefined;
    const hash = createHash("sha1").update(`${object.type} ${object.content.length}\0`).update(object.content);
    if (hash.digest("hex") !== id) throw new CodedError("hash-mismatch", "its content does not match its id");
    return object;
  }

  #packed(id: Buffer): GitObject | undefined {
    for (const pack of this.#packs.values()) {
      const offset = findOffset(pack, id);
      if (offset !== undefined) return readPacked(pack, offset, this.#caches.deltaBases);
    }
    return undefined;
  }

  #loose(id: string): GitObject | undefined {
    const file = this.#folders.map((folder) => join(folder, id.slice(0, 2), id.slice(2))).find(existsSync);
    if (!file) return undefined;
    const bytes = inflateSync(readFileSync(file), { maxOutputLength: MAX_OBJECT_BYTES * 2 });
    checkSize(bytes.length);
    return { type: bytes.toString("latin1", 0, bytes.indexOf(" ")), content: bytes.subarray(bytes.indexOf(0) + 1) };
  }

  #listPacks(): void {
    const packs = new Map<string, Pack>();
    for (const folder of this.#folders.map((objects) => join(objects, "pack")).filter(existsSync)) {
      for (const name of readdirSync(folder).filter((file) => file.endsWith(".idx"))) {
        const pack = this.#packs.get(name) ?? openPack(join(folder, name));
        if (pack) packs.set(name, pack);
      }
    }
    this.#packs = packs;
  }

  #damaged(id: string, reason: string, cause?: unknown): GitError {
    return new GitError(`Cannot read git object ${id} in ${this.#folders[0]}: ${reason}.`, "git-damaged", { cause });
  }
}

function parseFolder(treeId: string, content: Buffer): Folder {
  const byName = new Map<string, Required<TreeEntry>>();
  for (let at = 0; at < content.length; ) {
    const [space, end] = [content.indexOf(32, at), content.indexOf(0, at)];
    const name = content.toString("utf8", space + 1, end);
    if (space < 0 || end < space || end + 21 > content.length || /^\.{0,2}$|^\.git$|\//i.test(name)) {
      throw new GitError(`Git tree ${treeId} holds an entry that git itself would refuse to check out.`);
    }
    const type = ENTRY_TYPES[Number.parseInt(content.toString("latin1", at, space), 8) >> 12] ?? "file";
    at = end + 21;
    byName.set(name, { name, type, id: content.toString("hex", end + 1, at) });
  }
  return { entries: [...byName.values()], byName };
}
