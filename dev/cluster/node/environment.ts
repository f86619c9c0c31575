import type { V1Container, V1EnvVarSource } from "@kubernetes/client-node";
import { type PodContext, podField, readEntries } from "./pod-context.ts";

/** Replaces `$(NAME)` where the name is known, and `$$` by `$`. */
export function expand(text: string, env: ReadonlyMap<string, string>): string {
  return text.replace(/\$\$|\$\(([^)]*)\)/g, (match, name) => (match === "$$" ? "$" : (env.get(name) ?? match)));
}

/** The variables that the kubelet sets, without those of the image. */
export async function environmentOf(context: PodContext, container: V1Container): Promise<Map<string, string>> {
  const { hostname, port } = context.server;
  const env = new Map(Object.entries({ KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port }));
  for (const { prefix = "", configMapRef, secretRef } of container.envFrom ?? []) {
    const entries = await readEntries(context, secretRef ? "secret" : "configmap", secretRef ?? configMapRef ?? {});
    for (const [key, value] of entries) env.set(prefix + key, value.toString());
  }
  for (const { name, value = "", valueFrom } of container.env ?? []) {
    const text = valueFrom ? await lookUp(context, valueFrom) : expand(value, env);
    if (text !== undefined) env.set(name, text);
  }
  return env;
}

async function lookUp(context: PodContext, source: V1EnvVarSource): Promise<string | undefined> {
  if (source.fieldRef) return podField(context, source.fieldRef.fieldPath);
  const reference = source.secretKeyRef ?? source.configMapKeyRef;
  if (!reference) return undefined;
  const kind = source.secretKeyRef ? "secret" : "configmap";
  const value = (await readEntries(context, kind, reference)).get(reference.key);
  if (!value && !reference.optional) throw new Error(`couldn't find key ${reference.key} in ${kind} ${reference.name}`);
  return value?.toString();
}
