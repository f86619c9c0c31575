import { generateKeyPairSync, randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { load } from "js-yaml";
import { type Api, connect } from "./api.ts";
import { loopbackCertificate } from "./certificate.ts";
import { type Daemon, startDaemon } from "./child.ts";
import { eventually } from "./eventually.ts";
import { type Access, writeKubeconfig } from "./kubeconfig.ts";
import { freePort } from "./ports.ts";
import { argoSource, pathOf } from "./programs.ts";

/** An API server's identity: made once, so that a restart keeps address, credentials and data. */
export interface ControlPlane {
  readonly folder: string;
  readonly kubeconfig: string;
  readonly access: Access;
  readonly etcd: { readonly client: string; readonly peer: string };
}

export async function prepareControlPlane(folder: string, kubeconfig: string): Promise<ControlPlane> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const { key, cert } = await loopbackCertificate();
  const token = randomUUID();
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  const files = {
    "tls.key": key,
    "tls.crt": cert,
    "accounts.key": privateKey.export({ type: "sec1", format: "pem" }),
    "tokens.csv": `${token},admin,admin,system:masters\n`,
  };
  for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content);
  const access = { server: `https://127.0.0.1:${await freePort()}`, ca: cert, token };
  const etcd = { client: `http://127.0.0.1:${await freePort()}`, peer: `http://127.0.0.1:${await freePort()}` };
  return { folder, kubeconfig: writeKubeconfig(kubeconfig, access), access, etcd };
}

export function startEtcd({ folder, etcd }: ControlPlane): Daemon {
  const args = [
    `--data-dir=${folder}/etcd`,
    `--listen-client-urls=${etcd.client}`,
    `--advertise-client-urls=${etcd.client}`,
    `--listen-peer-urls=${etcd.peer}`,
    `--initial-advertise-peer-urls=${etcd.peer}`,
    `--initial-cluster=default=${etcd.peer}`,
    "--unsafe-no-fsync",
    "--log-level=error",
  ];
  return startDaemon(pathOf("etcd"), args, join(folder, "etcd.log"));
}

export function startApiServer({ folder, etcd, access }: ControlPlane): Daemon {
  const args = [
    `--etcd-servers=${etcd.client}`,
    "--bind-address=127.0.0.1",
    "--advertise-address=127.0.0.1",
    `--secure-port=${new URL(access.server).port}`,
    `--tls-cert-file=${folder}/tls.crt`,
    `--tls-private-key-file=${folder}/tls.key`,
    `--token-auth-file=${folder}/tokens.csv`,
    "--authorization-mode=RBAC",
    `--service-account-key-file=${folder}/accounts.key`,
    `--service-account-signing-key-file=${folder}/accounts.key`,
    "--service-account-issuer=https://kubernetes.default.svc",
    "--service-cluster-ip-range=10.96.0.0/16",
    "--endpoint-reconciler-type=none",
    "--kubelet-preferred-address-types=InternalIP",
    "--allow-privileged",
  ];
  return startDaemon(pathOf("kube-apiserver"), args, join(folder, "kube-apiserver.log"));
}

export async function apiServerReady(api: Api, signal: AbortSignal): Promise<void> {
  await eventually(() => api("GET", "/readyz"), { signal, timeout: 180_000 });
}

/** Argo 4 installs the full CRDs, Argo 3 the minimal ones. */
export async function installArgoCrds(access: Access, flavour: "full" | "minimal", signal: AbortSignal): Promise<void> {
  const api = connect(access, signal);
  const folder = join(argoSource, "manifests/base/crds", flavour);
  const install = async (file: string): Promise<void> => {
    const crd = load(await readFile(join(folder, file), "utf8")) as { spec: { names: { plural: string } } };
    await api("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", crd);
    const list = `/apis/argoproj.io/v1alpha1/${crd.spec.names.plural}`;
    await eventually(() => api("GET", list), { signal, timeout: 180_000 });
  };
  await Promise.all((await readdir(folder)).filter((file) => file.startsWith("argoproj.io_")).map(install));
}
