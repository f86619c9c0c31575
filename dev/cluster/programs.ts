import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const userCache = join(homedir(), process.platform === "darwin" ? "Library/Caches" : ".cache");
export const cacheFolder = resolve(process.env.XDG_CACHE_HOME || userCache, "millrace-cluster");

export interface GoModule {
  /** Holds its go.mod and go.sum. */
  readonly definition: string;
  /** Holds its programs. Named after go.sum, so a change of version builds afresh. */
  readonly folder: string;
}

function goModule(name: string): GoModule {
  const definition = fileURLToPath(new URL(`go/${name}`, import.meta.url));
  const sums = readFileSync(join(definition, "go.sum"));
  const hash = createHash("sha256").update(sums).digest("hex").slice(0, 12);
  return { definition, folder: join(cacheFolder, `${name}-${hash}`) };
}

export const kubernetes = goModule("kubernetes");
export const argo = goModule("argo");
export const argoSource = join(argo.folder, "source");

export const programs = {
  "kube-apiserver": { module: kubernetes, package: "k8s.io/kubernetes/cmd/kube-apiserver" },
  etcd: { module: kubernetes, package: "go.etcd.io/etcd/server/v3" },
  "kube-controller-manager": { module: kubernetes, package: "k8s.io/kubernetes/cmd/kube-controller-manager" },
  kubectl: { module: kubernetes, package: "k8s.io/kubernetes/cmd/kubectl" },
  helm: { module: kubernetes, package: "helm.sh/helm/v4/cmd/helm" },
  "workflow-controller": { module: argo, package: "./cmd/workflow-controller" },
  argoexec: { module: argo, package: "./cmd/argoexec" },
  argo: { module: argo, package: "./cmd/argo" },
} as const;

export type Program = keyof typeof programs;

export const pathOf = (program: Program): string => join(programs[program].module.folder, program);

export function versionOf(module: GoModule, dependency: string): string {
  const words = readFileSync(join(module.definition, "go.sum"), "utf8").split(/\s/);
  return words[words.indexOf(dependency) + 1] ?? "";
}

/** Links every program but Argo's executor, which signals all processes that it sees and is safe only in a pod. */
export function linkPrograms(bin: string): void {
  rmSync(bin, { recursive: true, force: true });
  mkdirSync(bin, { recursive: true });
  for (const program of Object.keys(programs) as Program[]) {
    if (program !== "argoexec") symlinkSync(pathOf(program), join(bin, program));
  }
}
