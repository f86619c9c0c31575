// Writes dist/. Types are checked by `npm run typecheck`, not here.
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
import { basename, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ASSETS = ["awx/runner", "source/git/fetch-worker.mjs"];
/** The packages that most commands load. Others are imported from node_modules. */
const BUNDLED =
  /^(@kubernetes\/client-node|commander|fastest-levenshtein|js-yaml|lru-cache|p-limit|picocolors|picomatch|zod)(\/|$)/;

// esbuild reads the working folder when it is imported, so it has to be told of the change.
const absWorkingDir = fileURLToPath(new URL("..", import.meta.url));
process.chdir(absWorkingDir);
mkdirSync("node_modules/.cache", { recursive: true });
const staging = mkdtempSync("node_modules/.cache/dist-");
const out = join(staging, "new");

try {
  const isAsset = (path) => !path.includes("__pycache__");
  for (const asset of ASSETS) cpSync(join("src", asset), join(out, asset), { recursive: true, filter: isAsset });
  await buildProgram(out);
  await buildPage(join(out, "ui"));
  chmodSync(join(out, "main.js"), 0o755);
  // The folder is swapped in whole, so that a running service never loads half of a build.
  if (existsSync("dist")) renameSync("dist", join(staging, "old"));
  renameSync(out, "dist");
} finally {
  rmSync(staging, { recursive: true, force: true });
}

/** Loading modules one by one would double the time that the program takes to start. */
async function buildProgram(folder) {
  await build({
    absWorkingDir,
    bundle: true,
    platform: "node",
    logLevel: "error",
    entryPoints: ["src/main.ts"],
    outdir: folder,
    splitting: true,
    // Node never loads these maps. `--debug` reads them to show stacks as lines of src/.
    sourcemap: "external",
    sourcesContent: false,
    format: "esm",
    banner: {
      js: 'import { createRequire as requireAt } from "node:module"; const require = requireAt(import.meta.url);',
    },
    plugins: [followSource()],
  });
}

/** Leaves the larger packages in node_modules, and lets each module find the assets beside its source. */
function followSource() {
  const sourcePath = (path) => relative("src", path).replaceAll("\\", "/");
  const isSource = (path) => !sourcePath(path).startsWith("..");
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path, importer }) =>
      importer && isSource(importer) && !BUNDLED.test(path) ? { path, external: true } : undefined,
    );
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const place = `new URL(${JSON.stringify(sourcePath(path))}, import.meta.url)`;
      return { contents: readFileSync(path, "utf8").replaceAll("import.meta.url", place), loader: "ts" };
    });
  };
  return { name: "source", setup };
}

/** Bundles the files that index.html names, and points it at the results, whose names hold a hash. */
async function buildPage(folder) {
  const html = readFileSync("src/ui/index.html", "utf8");
  const links = /(?<=(?:href|src)=")[^"]+/g;
  const { metafile } = await build({
    absWorkingDir,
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
