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
import { tsImport } from "tsx/esm/api";

const ASSETS = ["awx/runner", "git/fetch-worker.mjs"];
/** What every command loads. Other packages are imported from node_modules. */
const BUNDLED =
  /^(@kubernetes\/client-node|commander|fastest-levenshtein|js-yaml|p-limit|picocolors|picomatch|zod)(\/|$)/;
/** Larger than all commands together and seldom needed, so it is a bundle of its own. */
const CLIENT_LIBRARY = "@kubernetes/client-node/dist/config.js";
const PROGRAM = { bundle: true, minifyWhitespace: true, lineLimit: 200, platform: "node", logLevel: "error" };

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
mkdirSync("node_modules/.cache", { recursive: true });
const staging = mkdtempSync("node_modules/.cache/dist-");
const out = join(staging, "new");

try {
  const isAsset = (path) => !path.includes("__pycache__");
  for (const asset of ASSETS) cpSync(join("src", asset), join(out, asset), { recursive: true, filter: isAsset });
  await buildProgram(out);
  await buildCommands(out);
  await buildPage(join(out, "ui"));
  chmodSync(join(out, "main.js"), 0o755);
  // Swapped in whole, so that a running service never loads half of a build.
  if (existsSync("dist")) renameSync("dist", join(staging, "old"));
  renameSync(out, "dist");
} finally {
  rmSync(staging, { recursive: true, force: true });
}

/** Loading modules one by one would double the time that the program takes to start. */
async function buildProgram(folder) {
  await build({
    ...PROGRAM,
    entryPoints: ["src/main.ts"],
    outdir: folder,
    splitting: true,
    format: "esm",
    banner: {
      js: 'import { createRequire as requireAt } from "node:module"; const require = requireAt(import.meta.url);',
    },
    plugins: [followSource("import.meta.url")],
  });
}

/** The program without the service, as one script with its bytecode. A module still runs only once it is imported. */
async function buildCommands(folder) {
  const outfile = join(folder, "commands.cjs");
  await build({ ...PROGRAM, entryPoints: [CLIENT_LIBRARY], outfile: join(folder, "client-library.cjs") });
  await build({
    ...PROGRAM,
    entryPoints: ["src/cli/program.ts"],
    outfile,
    external: ["./serve.ts"],
    supported: { "dynamic-import": false },
    plugins: [followSource("bundleUrl", new Map([[CLIENT_LIBRARY, "./client-library.cjs"]]))],
  });
  const { writeBytecode } = await tsImport("../src/bundle.ts", import.meta.url);
  writeBytecode(outfile);
}

/** `ownUrl` is the expression for the output's address. `apart` names packages that are in a file beside it. */
function followSource(ownUrl, apart = new Map()) {
  const sourcePath = (path) => relative("src", path).replaceAll("\\", "/");
  const isSource = (path) => !sourcePath(path).startsWith("..");
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path, importer }) => {
      const isExternal = importer && isSource(importer) && (apart.has(path) || !BUNDLED.test(path));
      return isExternal ? { path: apart.get(path) ?? path, external: true } : undefined;
    });
    // A module finds its assets as if it had kept its place under dist/.
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const place = `new URL(${JSON.stringify(sourcePath(path))}, ${ownUrl})`;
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
