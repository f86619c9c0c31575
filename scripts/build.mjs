// Writes dist/. Types are checked by `npm run typecheck`, not here.
import { execFileSync } from "node:child_process";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
mkdirSync("node_modules/.cache", { recursive: true });
const staging = mkdtempSync("node_modules/.cache/dist-");
const out = join(staging, "new");

try {
  execFileSync("node_modules/.bin/tsc", ["--noCheck", "--outDir", out], { stdio: "inherit" });
  const isAsset = (path) => !/\.ts$|^src\/ui$|__pycache__/.test(path);
  cpSync("src", out, { recursive: true, filter: isAsset });
  await build({
    entryPoints: ["src/kube/client-node.ts"],
    outfile: join(out, "kube/client-node.js"),
    bundle: true,
    minify: true,
    format: "esm",
    platform: "node",
    banner: { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' },
    logLevel: "error",
  });
  await buildPage(join(out, "ui"));
  chmodSync(join(out, "main.js"), 0o755);
  // Swapped in whole, so that a running service never loads half of a build.
  if (existsSync("dist")) renameSync("dist", join(staging, "old"));
  renameSync(out, "dist");
} finally {
  rmSync(staging, { recursive: true, force: true });
}

/** Bundles the files that index.html names, and points it at the results, whose names hold a hash. */
async function buildPage(folder) {
  const html = readFileSync("src/ui/index.html", "utf8");
  const links = /(?<=(?:href|src)=")[^"]+/g;
  const { metafile } = await build({
    entryPoints: html.match(links).map((path) => `src/ui/${path}`),
    outdir: join(folder, "assets"),
    entryNames: "[name]-[hash]",
    loader: { ".svg": "copy" },
    bundle: true,
    splitting: true,
    minify: true,
    format: "esm",
    metafile: true,
    logLevel: "error",
  });
  const isMadeFrom = (source, { entryPoint, inputs }) => (entryPoint ?? Object.keys(inputs)[0]) === source;
  const builtName = (path) =>
    Object.entries(metafile.outputs).find(([, each]) => isMadeFrom(`src/ui/${path}`, each))[0];
  writeFileSync(
    join(folder, "index.html"),
    html.replace(links, (path) => `assets/${basename(builtName(path))}`),
  );
}
