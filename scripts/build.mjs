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
const BUNDLED = /^(commander|fastest-levenshtein|js-yaml|p-limit|picocolors|picomatch|proxy-from-env|zod)(\/|$)/;
/** Larger than all commands together and seldom needed, so it is a bundle of its own. */
const CLIENT_LIBRARY = "@kubernetes/client-node/dist/config.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
mkdirSync("node_modules/.cache", { recursive: true });
const staging = mkdtempSync("node_modules/.cache/dist-");
const out = join(staging, "new");

try {
  const isAsset = (path) => !path.includes("__pycache__");
  for (const asset of ASSETS) cpSync(join("src", asset), join(out, asset), { recursive: true, filter: isAsset });
  await buildProgram(out);
  await buildPage(join(out, "ui"));
  chmodSync(join(out, "main.js"), 0o755);
  // Swapped in whole, so that a running service never loads half of a build.
  if (existsSync("dist")) renameSync("dist", join(staging, "old"));
  renameSync(out, "dist");
} finally {
  rmSync(staging, { recursive: true, force: true });
}

/** Loading modules one by one would double the time that a command takes to start. */
async function buildProgram(folder) {
  const common = { bundle: true, minifyWhitespace: true, lineLimit: 200, platform: "node", logLevel: "error" };
  const bundle = (name, entry, external = []) =>
    build({
      ...common,
      entryPoints: [entry],
      outfile: join(folder, name),
      external,
      // A module still runs only once it is imported.
      supported: { "dynamic-import": false },
      plugins: [{ name: "source", setup: followSource }],
    });
  await Promise.all([
    build({ ...common, entryPoints: ["src/main.ts"], outdir: folder, format: "esm" }),
    bundle("service.cjs", "src/cli/program.ts"),
    bundle("commands.cjs", "src/cli/program.ts", ["./serve.ts"]),
    bundle("client-library.cjs", CLIENT_LIBRARY),
  ]);
  const { writeBytecode } = await tsImport("../src/bundle.ts", import.meta.url);
  writeBytecode(join(folder, "commands.cjs"));
}

function followSource(bundler) {
  const sourcePath = (path) => relative("src", path).replaceAll("\\", "/");
  const isSource = (path) => !sourcePath(path).startsWith("..");
  bundler.onResolve({ filter: /^[^.]/ }, ({ path, importer }) => {
    if (!importer || !isSource(importer) || BUNDLED.test(path)) return undefined;
    return { path: path === CLIENT_LIBRARY ? "./client-library.cjs" : path, external: true };
  });
  // A module finds its assets as if it had kept its place under dist/.
  bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
    const place = `new URL(${JSON.stringify(sourcePath(path))}, bundleUrl)`;
    return { contents: readFileSync(path, "utf8").replaceAll("import.meta.url", place), loader: "ts" };
  });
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
