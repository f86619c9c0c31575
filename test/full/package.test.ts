import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { run, startDaemon } from "../../dev/cluster/child.ts";
import { freePort } from "../../dev/cluster/ports.ts";
import { kubernetes, pathOf, versionOf } from "../../dev/cluster/programs.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { folderOf } from "../support/cli.ts";
import { argoPath, eventually, find, kubeconfig, newNamespace } from "../support/cluster.ts";
import { file, template } from "../support/objects.ts";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const outsideNpm = Object.entries(process.env).filter(
  ([name]) => !/^(npm_(?!config_(cache|registry))|NODE_ENV)/.test(name),
);
const env = { ...Object.fromEntries(outsideNpm), npm_config_prefer_offline: "true", npm_config_audit: "false" };
const SLOW = { timeout: 900_000 };

let clone;
let image;
let git;
let repo;

beforeAll(async () => {
  clone = folderOf();
  await run("git", ["clone", "--quiet", checkout, clone]);
  image = await followDockerfile();
  git = await startGitServer();
  repo = await git.newRepo();
  await repo.commit({
    "plain/a.yaml": file(template("plain")),
    "built/kustomized/kustomization.yaml": "namePrefix: kustom\nresources: [a.yaml]\n",
    "built/kustomized/a.yaml": file(template("ized")),
    "built/charted/Chart.yaml": "apiVersion: v2\nname: charted\nversion: 1.0.0\n",
    "built/charted/templates/a.yaml": file(template("{{ .Chart.Name }}")),
  });
}, SLOW.timeout);
afterAll(() => git.close());

/** `commandFor` takes the configuration's path. Returns once the templates have arrived and the page is served. */
async function expectToServe(commandFor, { path = "plain", names = ["plain"] } = {}) {
  const [namespace, port] = await Promise.all([newNamespace("package"), freePort()]);
  const config = {
    listen: `127.0.0.1:${port}`,
    cacheDir: "cache",
    apps: [{ name: "etl", repo: repo.url, namespace, path }],
  };
  const folder = folderOf({ "millrace.yaml": JSON.stringify(config) });
  const [program, ...args] = commandFor(join(folder, "millrace.yaml"));
  const service = startDaemon(program, args, join(folder, "log"), { KUBECONFIG: kubeconfig });
  onTestFinished(service.stop);
  await eventually(() => expect(readFileSync(join(folder, "log"), "utf8")).toContain("sync succeeded"));
  for (const name of names) expect(await find(argoPath(namespace, "workflowtemplates", name)), name).toBeDefined();
  expect(await (await fetch(`http://127.0.0.1:${port}/`)).text()).toContain("<title>");
}

/** Carries out the Dockerfile with a folder for each stage's root, and the host's programs in place of base images. */
async function followDockerfile() {
  const context = folderOf();
  for (const name of readFileSync(join(clone, ".dockerignore"), "utf8").match(/(?<=^!).*/gm)) {
    cpSync(join(clone, name), join(context, name), { recursive: true });
  }
  const roots = {};
  let stage;
  const inStage = (path) => join(stage.root, path.startsWith("/") ? "" : stage.workdir, path);
  const steps = {
    FROM(text) {
      stage = { root: folderOf(), workdir: "/" };
      roots[text.split(" AS ")[1]] = stage.root;
    },
    WORKDIR(path) {
      stage.workdir = path;
      mkdirSync(inStage(path));
    },
    COPY(text) {
      const [, from, paths] = /^(?:--from=(\w+) )?(.*)/.exec(text);
      const [target, ...sources] = paths.split(" ").reverse();
      for (const source of sources.map((path) => join(roots[from] ?? context, path))) {
        const into = join(inStage(target), statSync(source).isDirectory() ? "" : basename(source));
        cpSync(source, into, { recursive: true, verbatimSymlinks: true });
      }
    },
    RUN: (script) => runStep(script, inStage(".")),
  };
  for (const [, word, text] of readFileSync(join(clone, "Dockerfile"), "utf8").matchAll(/^([A-Z]+) (.*)/gm)) {
    if (steps[word]) await steps[word](text);
    else stage[word] = text;
  }
  return { ...stage, roots };
}

/** The Go steps take minutes. Unless they are asked for, the local cluster's builds of the same versions stand in. */
async function runStep(script, cwd) {
  const [, tool, version] = /go install .*\/(helm|kustomize)\S*@(\S+)$/.exec(script) ?? [];
  if (!tool || process.env.MILLRACE_TEST_IMAGE_TOOLS) return run("sh", ["-c", script], { cwd, env });
  expect(version).toBe(
    versionOf(kubernetes, tool === "helm" ? "helm.sh/helm/v4" : "sigs.k8s.io/kustomize/kustomize/v5"),
  );
  const command = tool === "helm" ? `exec '${pathOf("helm")}' "$@"` : `exec '${pathOf("kubectl")}' kustomize "$2"`;
  writeFileSync(join(cwd, tool), `#!/bin/sh\n${command}\n`, { mode: 0o755 });
}

test("the Dockerfile's steps give a service that builds with kustomize and Helm", async () => {
  const { root, USER, ENTRYPOINT, CMD } = image;
  expect(USER).toMatch(/^[1-9]\d*:[1-9]\d*$/);
  expect(existsSync(join(root, "app/node_modules/typescript"))).toBe(false);

  // The service may find no programs but the image's.
  const bin = join(root, "usr/local/bin");
  symlinkSync(process.execPath, join(bin, "node"));
  const words = [...JSON.parse(ENTRYPOINT), ...JSON.parse(CMD)].slice(0, -1);
  const command = ["env", `PATH=${bin}`, ...words.map((word) => (word.startsWith("/") ? join(root, word) : word))];
  await expectToServe((config) => [...command, config], { path: "built", names: ["kustomized", "charted"] });
});

test("installed from npm pack, it serves", SLOW, async () => {
  // The image's build is used again. That packing also builds is shown by the install from git, which packs.
  for (const name of ["dist", "node_modules"]) renameSync(join(image.roots.build, "app", name), join(clone, name));
  const project = folderOf({ "package.json": "{}" });
  await run("npm", ["pack", "--ignore-scripts", "--silent", "--pack-destination", project], { cwd: clone, env });
  const tarball = readdirSync(project).find((name) => name.endsWith(".tgz"));
  await run("npm", ["install", "--ignore-scripts", `./${tarball}`], { cwd: project, env });
  expect(readdirSync(join(project, "node_modules/millrace/config"))).toContain("dashboard.json");
  await expectToServe((config) => [join(project, "node_modules/.bin/millrace"), "serve", "--config", config]);
});

test("installed globally from a git URL, it serves", SLOW, async () => {
  const prefix = folderOf();
  await run("npm", ["install", "--global", "--prefix", prefix, `git+file://${clone}`], { cwd: prefix, env });
  await expectToServe((config) => [join(prefix, "bin/millrace"), "serve", "--config", config]);
});
