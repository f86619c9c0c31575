import { mkdir, readFile, rename, symlink, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { run, runJob } from "./child.ts";
import { argo, argoSource, kubernetes, type Program, pathOf, programs, versionOf } from "./programs.ts";
import { removeFolder } from "./remove-folder.ts";

const argoModule = "github.com/argoproj/argo-workflows/v4";

// Less garbage collection, no inlining and no debug data: together they nearly halve the time to compile.
export const goEnv = { GOGC: "400", CGO_ENABLED: "0", GOWORK: "off", GOFLAGS: "-buildvcs=false", GOOS: "", GOARCH: "" };
export const compilerFlags = "-gcflags=all=-l -dwarf=false";

function linkerFlags(): string {
  const version = versionOf(kubernetes, "k8s.io/kubernetes");
  const [major, minor] = version.slice(1).split(".");
  const variables = [
    `k8s.io/component-base/version.gitVersion=${version}`,
    `k8s.io/component-base/version.gitMajor=${major}`,
    `k8s.io/component-base/version.gitMinor=${minor}`,
    `helm.sh/helm/v4/internal/version.version=${versionOf(kubernetes, "helm.sh/helm/v4")}`,
    `${argoModule}.version=${versionOf(argo, argoModule)}`,
    `${argoModule}.gitTag=${versionOf(argo, argoModule)}`,
  ];
  return `-ldflags=-s -w ${variables.map((variable) => `-X ${variable}`).join(" ")}`;
}

/** Fills a temporary folder, so that an interrupted build leaves nothing that looks finished. */
async function withPartial(parent: string, fill: (partial: string) => Promise<void>): Promise<void> {
  const partial = join(parent, "partial");
  await removeFolder(partial);
  await mkdir(partial, { recursive: true });
  await fill(partial);
  await removeFolder(partial);
}

/** Builds programs of one module in one go, so that linking one overlaps with compiling the next. */
export async function goBuild(names: readonly Program[], signal: AbortSignal, onPackage: () => void): Promise<void> {
  const module = names.every((name) => programs[name].module === argo) ? argo : kubernetes;
  const cwd = module === argo ? argoSource : module.definition;
  const onStderr = (text: string): void => text.match(/^\S+$/gm)?.forEach(onPackage);
  await withPartial(module.folder, async (partial) => {
    const packages = names.map((name) => programs[name].package);
    const args = ["build", "-v", compilerFlags, linkerFlags(), `-o=${partial}/`, ...packages];
    await runJob("go", args, { cwd, env: goEnv, signal, onStderr });
    for (const name of names) {
      await rename(join(partial, basename(programs[name].package.replace(/\/v\d+$/, ""))), pathOf(name));
    }
  });
}

/** Copies Argo's source out of Go's read-only cache and makes it buildable. */
export async function fetchArgoSource(signal: AbortSignal): Promise<void> {
  await runJob("go", ["mod", "download", argoModule], { cwd: argo.definition, env: goEnv, signal });
  const original = await runJob("go", ["list", "-m", "-f={{.Dir}}", argoModule], {
    cwd: argo.definition,
    env: goEnv,
    signal,
  });
  await withPartial(argo.folder, async (partial) => {
    const copy = join(partial, "source");
    await run("cp", ["-R", original.trim(), copy]);
    await run("chmod", ["-R", "u+w", copy]);
    // Module archives drop symbolic links, and the web page is not in them.
    await symlink("signal_darwin.go", join(copy, "workflow/executor/osspecific/signal_linux.go"));
    await mkdir(join(copy, "ui/dist/app"), { recursive: true });
    await writeFile(join(copy, "ui/dist/app/index.html"), "");
    // The controller's health port is fixed and on every interface, and no flag moves it.
    const main = join(copy, "cmd/workflow-controller/main.go");
    await writeFile(main, (await readFile(main, "utf8")).replace('":6060"', '"127.0.0.1:0"'));
    await rename(copy, argoSource);
  });
}

export async function downloadArgoDependencies(signal: AbortSignal): Promise<void> {
  await runJob("go", ["list", "-deps", "./cmd/..."], { cwd: argoSource, env: goEnv, signal });
}
