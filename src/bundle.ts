import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";

// The build leaves V8's bytecode beside a bundle, which spares each start its compiling. Node 20 takes such a cache
// only for a script, so a bundle is CommonJS and is loaded by hand.

/** Runs a bundle, and returns its exports. */
export function loadBundle(file: string): unknown {
  const module = { exports: {} };
  compileBundle(file).runInThisContext()(module, createRequire(file), pathToFileURL(file));
  return module.exports;
}

/** Without a cache, or with one that V8 refuses, it compiles as usual. */
export function compileBundle(file: string): Script {
  const cachedData = existsSync(cacheOf(file)) ? readFileSync(cacheOf(file)) : undefined;
  const source = `(function (module, require, bundleUrl) { "use strict"; ${readFileSync(file, "utf8")}\n})`;
  return new Script(source, { filename: file, cachedData });
}

export function writeBytecode(file: string): void {
  setFlagsFromString("--no-lazy");
  const script = compileBundle(file);
  // A cache is taken only under the flags that it was written with.
  setFlagsFromString("--lazy");
  writeFileSync(cacheOf(file), script.createCachedData());
}

/** V8 does not notice that bytecode is from another build of Node, and may crash on it. */
function cacheOf(file: string): string {
  return `${file}.${process.version}-${process.platform}-${process.arch}.cache`;
}
