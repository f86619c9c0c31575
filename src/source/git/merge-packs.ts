// Each fetch adds a pack, and each pack slows the next fetch. Entries refer to each other by distance or by id, so
// packs can be joined end to end without unpacking anything.
import { hash } from "node:crypto";
import { rmSync } from "node:fs";
import { readdir, readFile, rename, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { INDEX_V2, type IndexEntry, indexEntries, openPack, type Pack } from "./pack.ts";

const MIN_PACKS_TO_MERGE = 16;
/** A larger pack is left alone, so that a merge never has much to copy. */
const SMALL_BYTES = 1 << 20;
const PACK_V2 = "5041434b00000002";
const HEADER_BYTES = 12;
const DIGEST_BYTES = 20;

/** Removes the old packs only once the new one is complete, so that no reader or crash ever misses an object. */
export async function mergeSmallPacks(folder: string): Promise<void> {
  const packs = await smallPacksIn(folder);
  if (packs.length < MIN_PACKS_TO_MERGE) return;
  const { content, entries } = await joinPacks(packs);
  const digest = content.subarray(-DIGEST_BYTES);
  const name = join(folder, `pack-${digest.toString("hex")}`);
  await writeFile(`${name}.pack`, content);
  await writeFile(`${name}.partial`, indexOf(entries, digest));
  await rename(`${name}.partial`, `${name}.idx`);
  // This is synchronous like the reads, so that no pack disappears between a read's listing and opening it.
  for (const { file } of packs.filter((pack) => pack.file !== `${name}.pack`)) {
    rmSync(file.replace(/pack$/, "idx"));
    rmSync(file);
  }
}

async function smallPacksIn(folder: string): Promise<readonly Pack[]> {
  const indexes = (await readdir(folder)).filter((name) => name.endsWith(".idx")).map((name) => join(folder, name));
  if (indexes.length < MIN_PACKS_TO_MERGE) return [];
  const sizes = await Promise.all(indexes.map(async (file) => (await stat(file.replace(/idx$/, "pack"))).size));
  const small = indexes.filter((_, position) => (sizes[position] as number) < SMALL_BYTES);
  return small.length < MIN_PACKS_TO_MERGE ? [] : small.flatMap((file) => openPack(file) ?? []);
}

async function joinPacks(packs: readonly Pack[]): Promise<{ content: Buffer; entries: readonly IndexEntry[] }> {
  const bodies: Buffer[] = [];
  const entries = new Map<string, IndexEntry>();
  let shift = 0;
  for (const pack of packs) {
    const body = (await readFile(pack.file)).subarray(HEADER_BYTES, -DIGEST_BYTES);
    // The first copy of an object wins, or two deltas from different packs could each be based on the other.
    for (const entry of indexEntries(pack)) {
      if (!entries.has(entry.id)) entries.set(entry.id, { ...entry, offset: entry.offset + shift });
    }
    bodies.push(body);
    shift += body.length;
  }
  const count = packs.reduce((sum, pack) => sum + pack.count, 0);
  return {
    content: withDigest([Buffer.from(PACK_V2, "hex"), uint32s([count]), ...bodies]),
    entries: [...entries.values()],
  };
}

function indexOf(entries: readonly IndexEntry[], packDigest: Buffer): Buffer {
  const sorted = entries.toSorted((one, other) => (one.id < other.id ? -1 : 1));
  const firstBytes = sorted.map(({ id }) => Number.parseInt(id.slice(0, 2), 16));
  return withDigest([
    Buffer.from(INDEX_V2, "hex"),
    uint32s(Array.from({ length: 256 }, (_, byte) => firstBytes.findLastIndex((first) => first <= byte) + 1)),
    Buffer.from(sorted.map(({ id }) => id).join(""), "hex"),
    uint32s(sorted.map(({ checksum }) => checksum)),
    uint32s(sorted.map(({ offset }) => offset)),
    packDigest,
  ]);
}

function uint32s(numbers: readonly number[]): Buffer {
  const bytes = Buffer.alloc(numbers.length * 4);
  for (const [position, number] of numbers.entries()) bytes.writeUInt32BE(number, position * 4);
  return bytes;
}

function withDigest(parts: readonly Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([content, hash("sha1", content, "buffer")]);
}
