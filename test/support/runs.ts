import { connect } from "../../src/kube/client.ts";
import { api, argoPath, eventually, kubeconfig } from "./cluster.ts";

export const client = connect({ kubeconfig });

/** A step that succeeds at once and needs no pod. */
export const instant = { name: "instant", suspend: { duration: "0" } };
export const gate = { name: "gate", suspend: {} };

export const shell = (name, script, more = {}) => ({
  name,
  container: { image: "busybox", command: ["sh", "-c", script] },
  ...more,
});

/** One step after another, each `name:template`. */
export const sequence = (name, ...calls) => ({
  name,
  steps: calls.map((call) => [{ name: call.split(":")[0], template: call.split(":").at(-1) }]),
});

export const argoObject = (kind, name, spec, metadata = {}) => ({
  apiVersion: "argoproj.io/v1alpha1",
  kind,
  metadata: { name, ...metadata },
  spec,
});

/** Its first template is the entrypoint. */
export const template = (name, templates, spec = {}) =>
  argoObject("WorkflowTemplate", name, { entrypoint: templates[0].name, templates, ...spec });

export const create = (namespace, object) => api("POST", argoPath(namespace, `${object.kind.toLowerCase()}s`), object);

export const workflowOf = (namespace, name) => api("GET", argoPath(namespace, "workflows", name));

export const untilWaiting = (namespace, name, count = 1) =>
  eventually(async () => {
    const nodes = Object.values((await workflowOf(namespace, name)).status?.nodes ?? {});
    return nodes.filter(({ type, phase }) => type === "Suspend" && phase === "Running").length === count;
  });

export const untilEnded = (namespace, name) =>
  eventually(async () => Boolean((await workflowOf(namespace, name)).status?.finishedAt));

/** The value of the one series that has these labels, in Prometheus's text format. */
export function sampleOf(text, name, labels = {}) {
  const pairs = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
  const lines = text.split("\n").filter((line) => line.startsWith(`${name}{`) && pairs.every((p) => line.includes(p)));
  if (lines.length > 1) throw new Error(`Several series match:\n${lines.join("\n")}`);
  return lines[0] && Number(lines[0].split(" ").at(-1));
}
