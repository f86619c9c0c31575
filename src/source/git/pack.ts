// Reads git's pack format (gitformat-pack(5)). isomorphic-git can too, but it holds whole packs in memory and
// keeps no delta bases, which makes reading a large tree of similar files over ten times slower.
import { closeSync, openSync, readFileSync, readSync } from "node:fs";
import { inflateSync } from "node:zlib";
import type { LRUCache } from "lru-cache";
import { CodedError } from "../../lib/errors.ts";
import { GitError } from "./errors.ts";

export interface GitObject {
  readonly type: string;
  readonly content: Buffer;
}

export interface Pack {
  readonly file: string;
  readonly index: Buffer;
  readonly count: number;
}

export interface IndexEntry {
  readonly id: string;
  readonly checksum: number;
  readonly offset: number;
}

interface Entry {
  readonly type: string | undefined;
  readonly data: Buffer;
  /** The offset of a delta's base. */
  readonly base?: number;
}

export const MAX_OBJECT_BYTES = 64 << 20;
const MAX_DELTA_CHAIN = 10_000;
const TYPES = [undefined, "commit", "tree", "blob", "tag"];
const OFFSET_DELTA = 6;
const ID_DELTA = 7;
export const INDEX_V2 = "ff744f6300000002";
const IDS_START = 8 + 256 * 4;

/** Returns undefined for an index that is damaged or still being written. */
export function openPack(indexFile: string): Pack | undefined {
  const index = readFileSync(indexFile);
  if (index.length < IDS_START || index.toString("hex", 0, 8) !== INDEX_V2) return undefined;
  const count = index.readUInt32BE(IDS_START - 4);
  if (index.length < IDS_START + count * 28 + 40) return undefined;
  return { file: indexFile.replace(/idx$/, "pack"), index, count };
}

export function findOffset(pack: Pack, id: Buffer): number | undefined {
  const { index, count } = pack;
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    const order = id.compare(index, IDS_START + middle * 20, IDS_START + middle * 20 + 20);
    if (order === 0) return offsetAt(pack, middle);
    if (order < 0) high = middle;
    else low = middle + 1;
  }
  return undefined;
}

function offsetAt({ index, count }: Pack, position: number): number {
  const offset = index.readUInt32BE(IDS_START + count * 24 + position * 4);
  return offset < 2 ** 31 ? offset : Number(index.readBigUInt64BE(IDS_START + count * 28 + (offset - 2 ** 31) * 8));
}

export function indexEntries(pack: Pack): IndexEntry[] {
  const { index, count } = pack;
  return Array.from({ length: count }, (_, position) => ({
    id: index.toString("hex", IDS_START + position * 20, IDS_START + position * 20 + 20),
    checksum: index.readUInt32BE(IDS_START + count * 20 + position * 4),
    offset: offsetAt(pack, position),
  }));
}

export function readPacked(pack: Pack, offset: number, bases: LRUCache<string, GitObject>): GitObject {
  const descriptor = openSync(pack.file, "r");
  try {
    const deltas: { readonly base: number; readonly data: Buffer }[] = [];
    let object: GitObject | undefined;
    for (let at = offset; !object; ) {
      const { type, data, base } = readEntry(pack, descriptor, at);
      if (type) object = { type, content: data };
      else if (base === undefined || deltas.length > MAX_DELTA_CHAIN)
        throw new CodedError("missing-delta-base", "a delta has no base");
      else {
        deltas.push({ base, data });
        object = bases.get(`${base}${pack.file}`);
        at = base;
      }
    }
    for (const { base, data } of deltas.reverse()) {
      bases.set(`${base}${pack.file}`, object, { size: object.content.length + 300 });
      object = { type: object.type, content: applyDelta(object.content, data) };
    }
    return object;
  } finally {
    closeSync(descriptor);
  }
}

function readEntry(pack: Pack, descriptor: number, offset: number): Entry {
  const head = readAt(descriptor, offset, 64);
  const cursor = { bytes: head, at: 0 };
  const first = nextByte(cursor);
  const kind = (first >> 4) & 7;
  const size = checkSize((first & 15) + (first & 0x80 ? readSize(cursor) * 16 : 0));
  let base: number | undefined;
  if (kind === OFFSET_DELTA) base = offset - readDistance(cursor);
  if (kind === ID_DELTA) {
    base = findOffset(pack, head.subarray(cursor.at, cursor.at + 20));
    cursor.at += 20;
  }
  // A pack does not say where an entry ends, but deflate adds no more than this.
  const deflated = readAt(descriptor, offset + cursor.at, Math.ceil(size * 1.15) + 128);
  const data = inflateSync(deflated, { chunkSize: size + 64, maxOutputLength: size + 1 });
  return { type: TYPES[kind], data, base };
}

function applyDelta(base: Buffer, delta: Buffer): Buffer {
  const cursor = { bytes: delta, at: 0 };
  readSize(cursor);
  const result = Buffer.alloc(checkSize(readSize(cursor)));
  for (let written = 0; cursor.at < delta.length; ) {
    const command = nextByte(cursor);
    if (command & 0x80) {
      const start = readSparse(cursor, command & 15);
      const length = readSparse(cursor, (command >> 4) & 7) || 0x10000;
      written += base.copy(result, written, start, start + length);
    } else {
      written += delta.copy(result, written, cursor.at, cursor.at + command);
      cursor.at += command;
    }
  }
  return result;
}

export function checkSize(size: number): number {
  if (size <= MAX_OBJECT_BYTES) return size;
  throw new GitError(`A file in git is larger than the limit of ${MAX_OBJECT_BYTES >> 20} MiB.`);
}

function readAt(descriptor: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
}

interface Cursor {
  readonly bytes: Buffer;
  at: number;
}

function nextByte(cursor: Cursor): number {
  return cursor.bytes.readUInt8(cursor.at++);
}

/** Reads a number with seven bits in each byte, lowest first. */
function readSize(cursor: Cursor): number {
  const byte = nextByte(cursor);
  return (byte & 0x7f) + (byte & 0x80 ? readSize(cursor) * 128 : 0);
}

/** Reads seven bits from each byte, highest first. Each further byte adds one, so no number has two forms. */
function readDistance(cursor: Cursor): number {
  let distance = -1;
  for (let byte = 0x80; byte & 0x80; ) {
    byte = nextByte(cursor);
    distance = (distance + 1) * 128 + (byte & 0x7f);
  }
  return distance;
}

/** Reads a little-endian number of which only the bytes marked in `present` are stored. */
function readSparse(cursor: Cursor, present: number): number {
  if (present === 0) return 0;
  return (present & 1 ? nextByte(cursor) : 0) + readSparse(cursor, present >> 1) * 256;
}
