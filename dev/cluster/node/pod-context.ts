import type { V1ObjectMeta, V1Pod, V1PodSpec } from "@kubernetes/client-node";
import { type Api, ignore } from "../api.ts";
import type { Image } from "./image.ts";

export type Pod = V1Pod & {
  readonly metadata: V1ObjectMeta & { readonly name: string; readonly namespace: string; readonly uid: string };
  readonly spec: V1PodSpec;
};

export interface NodeContext {
  readonly api: Api;
  readonly server: URL;
  readonly image: Image;
  readonly folder: string;
  readonly report: (line: string) => void;
}

export interface PodContext extends NodeContext {
  readonly pod: Pod;
  readonly podIP: string;
  readonly podFolder: string;
}

export const hostIP = "127.0.0.1";

export const podPath = ({ metadata }: Pod): string => `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}`;

/** Kubernetes keeps times to the second. */
export const now = (): Date => new Date(Math.floor(Date.now() / 1000) * 1000);

/** The entries of a ConfigMap or Secret in the pod's namespace. A missing one has none if it is optional. */
export async function readEntries(
  { api, pod }: PodContext,
  kind: "configmap" | "secret",
  { name, optional }: { name?: string; optional?: boolean },
): Promise<Map<string, Buffer>> {
  type Holder = Partial<Record<"data" | "binaryData", Record<string, string>>>;
  const holder = await api<Holder>("GET", `/api/v1/namespaces/${pod.metadata.namespace}/${kind}s/${name}`).catch(
    ignore(404),
  );
  if (!holder && !optional) throw new Error(`${kind} "${name}" not found`);
  const decode = (entries: Record<string, string> | undefined, encoding: BufferEncoding): [string, Buffer][] =>
    Object.entries(entries ?? {}).map(([key, value]) => [key, Buffer.from(value, encoding)]);
  return new Map([
    ...decode(holder?.data, kind === "secret" ? "base64" : "utf8"),
    ...decode(holder?.binaryData, "base64"),
  ]);
}

/** A field of the downward API, such as `metadata.labels['app']`. */
export function podField({ pod, podIP }: PodContext, fieldPath: string): string {
  const view: Record<string, object> = { ...pod, status: { podIP, podIPs: podIP, hostIP, hostIPs: hostIP } } as never;
  const [, section = "", field = "", key] = /^(\w+)\.(\w+)(?:\['(.*)'\])?$/.exec(fieldPath) ?? [];
  const value = Reflect.get(view[section] ?? {}, field) ?? "";
  if (key !== undefined) return value[key] ?? "";
  if (typeof value === "string") return value;
  return Object.entries(value)
    .map(([name, text]) => `${name}=${JSON.stringify(text)}`)
    .join("\n");
}
