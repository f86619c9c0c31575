import { gunzipSync } from "node:zlib";
import { MAX_BUILD_BYTES } from "../limits.ts";

const BLOCK = 512;

/** Whether checking values against this file, or a schema packed in it, could make Helm open a file or a URL. */
export function refersOutside(path: string, bytes: Uint8Array): boolean {
  const content = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (path.endsWith("values.schema.json")) return hasOutsideReference(content);
  try {
    return path.endsWith(".tgz") && archiveRefersOutside(content, { bytes: MAX_BUILD_BYTES });
  } catch {
    return true;
  }
}

function hasOutsideReference(content: Buffer): boolean {
  let found = false;
  try {
    JSON.parse(content.toString().replace(/^\ufeff/, ""), (key, value) => {
      if (typeof value !== "string") return value;
      if (/^\$(ref|dynamicRef|recursiveRef)$/.test(key)) found ||= !value.startsWith("#");
      if (key === "$schema")
        found ||= !/^https?:\/\/json-schema\.org\/(draft-0[467]\/|draft\/20(19-09|20-12)\/)?schema#?$/.test(value);
      return value;
    });
  } catch {
    return /\$|\\u/.test(content.toString());
  }
  return found;
}

/** Judges entries by their content, since tar has several ways to give a name. Throws on what it cannot follow. */
function archiveRefersOutside(archive: Buffer, budget: { bytes: number }): boolean {
  const tar = gunzipSync(archive, { maxOutputLength: budget.bytes });
  budget.bytes -= tar.length;
  for (let offset = 0; offset + BLOCK <= tar.length && tar.subarray(offset, offset + BLOCK).some(Boolean); ) {
    const size = Number.parseInt(tar.toString("latin1", offset + 124, offset + 136), 8);
    const type = tar.toString("latin1", offset + 156, offset + 157);
    const content = tar.subarray(offset + BLOCK, offset + BLOCK + size);
    const isPlain =
      "0\0L".includes(type) ||
      (type === "5" && size === 0) ||
      ("xg".includes(type) && !/ size=|sparse/.test(`${content}`));
    if (!(size >= 0) || !isPlain) return true;
    if (content[0] === 0x1f && content[1] === 0x8b && archiveRefersOutside(content, budget)) return true;
    if (/^\s*\{\s*"/.test(content.toString()) && hasOutsideReference(content)) return true;
    offset += BLOCK + Math.ceil(size / BLOCK) * BLOCK;
  }
  return false;
}
