import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { connect, ignore } from "../../dev/cluster/api.ts";
import { build, programSteps } from "../../dev/cluster/build.ts";
import { requireArgo } from "../../dev/cluster/controllers.ts";
import { readKubeconfig } from "../../dev/cluster/kubeconfig.ts";
import { LocalCluster } from "../../dev/cluster/local-cluster.ts";
import { linkPrograms } from "../../dev/cluster/programs.ts";
import { removeFolder } from "../../dev/cluster/remove-folder.ts";
import { runLabel, runLabels } from "../../dev/servers/scratch.ts";

const never = new AbortController().signal;

/** Gives all end-to-end tests one cluster, and hides the user's own from every program that they start. */
export default async function setup() {
  const folder = await mkdtemp(join(tmpdir(), "millrace-test-"));
  const existing = process.env.MILLRACE_TEST_KUBECONFIG;
  const kubeconfig = existing ? resolve(existing) : join(folder, "kubeconfig");
  const leave = await (existing ? useExisting(kubeconfig, folder) : startLocal(folder)).catch(async (error) => {
    await removeFolder(folder);
    // One sentence, without a stack trace.
    throw Object.assign(new Error(error.message), { stack: "" });
  });
  Object.assign(process.env, {
    MILLRACE_TEST_FOLDER: folder,
    MILLRACE_TEST_KUBECONFIG: kubeconfig,
    KUBECONFIG: kubeconfig,
    KUBECACHEDIR: join(folder, "kubectl-cache"),
    KUBERC: "off",
    PATH: join(folder, "bin") + delimiter + process.env.PATH,
  });
  return () => leave().finally(() => removeFolder(folder));
}

async function startLocal(folder: string) {
  const cluster = new LocalCluster(folder, console.error);
  try {
    await (await cluster.start(never)).complete;
  } catch (error) {
    const cause = cluster.ended.reason ?? error;
    await cluster.stop();
    throw cause;
  }
  return async () => {
    const crash = cluster.ended.reason;
    await cluster.stop();
    if (crash) throw crash;
  };
}

async function useExisting(kubeconfig: string, folder: string) {
  const api = connect(readKubeconfig(kubeconfig));
  await requireArgo(api);
  await build(programSteps, never, console.error);
  linkPrograms(join(folder, "bin"));
  return async () => {
    const selector = `?labelSelector=${runLabel}=${runLabels()[runLabel]}`;
    for (const plural of ["mutatingadmissionpolicybindings", "mutatingadmissionpolicies"]) {
      await api("DELETE", `/apis/admissionregistration.k8s.io/v1/${plural}${selector}`).catch(ignore(404));
    }
    const { items } = await api<{ items: { metadata: { name: string } }[] }>("GET", `/api/v1/namespaces${selector}`);
    for (const { metadata } of items) await api("DELETE", `/api/v1/namespaces/${metadata.name}`).catch(ignore(404));
  };
}
