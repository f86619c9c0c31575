import { describe, expect, it } from "vitest";
import { decodeText } from "../../../src/yaml/decode.ts";

const text = "a: é😀\r\nb: 1\n";

function utf32(source) {
  return Buffer.from(Uint32Array.from([...source], (character) => character.codePointAt(0)).buffer);
}

describe("decodeText", () => {
  it.each([
    ["UTF-8", (source) => Buffer.from(source)],
    ["UTF-16LE", (source) => Buffer.from(source, "utf16le")],
    ["UTF-16BE", (source) => Buffer.from(source, "utf16le").swap16()],
    ["UTF-32LE", utf32],
    ["UTF-32BE", (source) => utf32(source).swap32()],
  ])("reads %s with and without a byte-order mark", (_, encode) => {
    expect(decodeText(encode(text), "f")).toBe(text);
    expect(decodeText(encode(`\ufeff${text}`), "f")).toBe(text);
  });

  it.each([
    [Buffer.from("a: 1\r\nb: caf\xe9 noir\n", "latin1"), "f:2:7: This is not valid UTF-8"],
    [Buffer.from("a: \xc3", "latin1"), "f:1:4: This is not valid UTF-8"],
    [Buffer.from("a:\n b\ud800c", "utf16le"), "f:2:3: This is not valid UTF-16LE"],
    [utf32("abc").subarray(0, 10), "f:1:3: This is not valid UTF-32LE"],
    [Buffer.alloc(16 * 1024 * 1024 + 1, "a"), "limit of 16 MB"],
  ])("says where bad input is (%#)", (bytes, message) => {
    expect(() => decodeText(bytes, "f")).toThrow(message);
  });
});
