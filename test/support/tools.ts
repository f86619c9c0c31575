import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { pathOf } from "./app.ts";
import { folderOf } from "./cli.ts";
import { file } from "./objects.ts";

// Creates objects as other tools leave them. kubectl and Helm are the real programs. For kapp, Flux and Argo CD,
// kubectl sends the kind of request that each sends, under its manager's name and with its labels and annotations.

export const KAPP_LABELS = { "kapp.k14s.io/app": "1700000000000000000", "kapp.k14s.io/association": "v1.0123abcd" };

const withMetadata = (object, labels, annotations = {}) => ({
  ...object,
  metadata: {
    ...object.metadata,
    labels: { ...object.metadata?.labels, ...labels },
    annotations: { ...object.metadata?.annotations, ...annotations },
  },
});

/** kapp puts both its labels on pod and claim templates, and its app's label into selectors. */
function asKappSendsIt(object) {
  const appLabel = { "kapp.k14s.io/app": KAPP_LABELS["kapp.k14s.io/app"] };
  const labelled = (template) => ({
    ...template,
    metadata: { ...template.metadata, labels: { ...template.metadata?.labels, ...KAPP_LABELS } },
  });
  const { template, volumeClaimTemplates, selector } = object.spec ?? {};
  const spec = object.spec && {
    ...object.spec,
    template: template && labelled(template),
    volumeClaimTemplates: volumeClaimTemplates?.map(labelled),
    selector: selector?.matchLabels
      ? { matchLabels: { ...selector.matchLabels, ...appLabel } }
      : selector && { ...selector, ...appLabel },
  };
  const annotations = {
    "kapp.k14s.io/identity": `v1;/${object.kind}/${object.metadata.name};${object.apiVersion}`,
    "kapp.k14s.io/original": JSON.stringify(object),
  };
  return withMetadata({ ...object, spec }, KAPP_LABELS, annotations);
}

const asFluxSendsIt = (object) =>
  withMetadata(object, { "kustomize.toolkit.fluxcd.io/name": "apps", "kustomize.toolkit.fluxcd.io/namespace": "flux" });

const asArgoCdSendsIt = (object) =>
  withMetadata(
    object,
    { "app.kubernetes.io/instance": "apps" },
    { "argocd.argoproj.io/tracking-id": `apps:/${object.kind}:/${object.metadata.name}` },
  );

const kubectl =
  (args, prepare = (object) => object) =>
  (cluster, namespace, objects) =>
    cluster.kubectl("-n", namespace, ...args, "--validate=false", "-f-", { input: file(...objects.map(prepare)) });

const helm =
  (...flags) =>
  ({ kubeconfig }, namespace, objects) => {
    const chart = folderOf({
      "Chart.yaml": "apiVersion: v2\nname: chart\nversion: 1.0.0\n",
      "templates/all.yaml": file(...objects),
    });
    const args = ["install", `release-${objects[0].metadata.name}`, chart, "-n", namespace, ...flags];
    return promisify(execFile)("helm", [...args, "--kubeconfig", kubeconfig]);
  };

/** Each takes a cluster, a namespace and the objects. */
export const TOOLS = {
  "kubectl create": kubectl(["create"]),
  "kubectl apply": kubectl(["apply"]),
  "kubectl apply --server-side": kubectl(["apply", "--server-side"]),
  kapp: kubectl(["create", "--field-manager=kapp"], asKappSendsIt),
  "Helm, client-side": helm("--server-side=false"),
  "Helm, server-side": helm("--server-side=true"),
  Flux: kubectl(["apply", "--server-side", "--field-manager=kustomize-controller"], asFluxSendsIt),
  "Argo CD": kubectl(["apply", "--field-manager=argocd-controller"], asArgoCdSendsIt),
};

/** As `kubectl edit` does: `change` alters the live object in place. */
export async function editByHand(cluster, namespace, object, change) {
  const path = pathOf(object, namespace);
  for (;;) {
    const live = await cluster.api("GET", path);
    change(live);
    const edited = await cluster.api("PUT", `${path}?fieldManager=kubectl-edit`, live).catch((error) => {
      if (error.status !== 409) throw error;
    });
    if (edited) return edited;
  }
}

/** Applies the same values as another manager, which then owns them too. */
export const coOwn = (cluster, namespace, objects) =>
  kubectl(["apply", "--server-side", "--force-conflicts", "--field-manager=colleague"])(cluster, namespace, objects);
