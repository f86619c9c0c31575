import { existsSync, statSync } from "node:fs";
import { chmod, mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type {
  V1ConfigMapProjection,
  V1Container,
  V1PersistentVolumeClaim,
  V1Volume,
  V1VolumeProjection,
} from "@kubernetes/client-node";
import { claimFolder } from "./claims.ts";
import { expand } from "./environment.ts";
import type { Mount } from "./image.ts";
import { type PodContext, podField, readEntries } from "./pod-context.ts";

interface File {
  readonly path: string;
  readonly content: string | Buffer;
  readonly mode?: number;
}

export type Volumes = ReadonlyMap<string, { readonly folder: string; readonly readOnly: boolean }>;

/** Makes a folder for each volume. A kind that is not handled here, such as hostPath, is an empty one. */
export async function prepareVolumes(context: PodContext): Promise<Volumes> {
  const prepare = async (volume: V1Volume) => {
    const claim = volume.persistentVolumeClaim;
    const folder = claim ? await findClaim(context, claim.claimName) : join(context.podFolder, "volumes", volume.name);
    await mkdir(folder, { recursive: true });
    const { sources, defaultMode = 0o644 } = asProjection(volume);
    for (const source of sources ?? []) {
      for (const { path, content, mode = defaultMode } of await filesOf(context, source)) {
        const file = join(folder, path);
        await mkdir(dirname(file), { recursive: true });
        await rm(file, { force: true });
        await writeFile(file, content);
        await chmod(file, mode);
      }
    }
    return [volume.name, { folder, readOnly: Boolean(sources || claim?.readOnly) }] as const;
  };
  const prepared = [];
  for (const volume of context.pod.spec.volumes ?? []) prepared.push(await prepare(volume));
  return new Map(prepared);
}

export async function mountsOf(
  container: V1Container,
  volumes: Volumes,
  env: ReadonlyMap<string, string>,
): Promise<Mount[]> {
  const mounts: Mount[] = [];
  for (const { name, mountPath, subPath, subPathExpr = "", readOnly } of container.volumeMounts ?? []) {
    const volume = volumes.get(name);
    if (!volume) throw new Error(`cannot find volume "${name}"`);
    const source = join(volume.folder, join("/", subPath ?? expand(subPathExpr, env)));
    if (!existsSync(source)) await mkdir(source, { recursive: true });
    mounts.push({
      source,
      target: mountPath,
      isFile: statSync(source).isFile(),
      readOnly: readOnly || volume.readOnly,
    });
  }
  return mounts;
}

async function findClaim({ api, pod, folder }: PodContext, name: string): Promise<string> {
  const path = `/api/v1/namespaces/${pod.metadata.namespace}/persistentvolumeclaims/${name}`;
  const claim = await api<V1PersistentVolumeClaim>("GET", path);
  if (!claim.spec?.volumeName) throw new Error(`persistentvolumeclaim "${name}" is not bound`);
  return claimFolder(folder, claim);
}

function asProjection(volume: V1Volume): { sources?: V1VolumeProjection[]; defaultMode?: number } {
  const { configMap, secret, downwardAPI, projected } = volume;
  if (configMap) return { ...configMap, sources: [{ configMap }] };
  if (secret) return { ...secret, sources: [{ secret: { ...secret, name: secret.secretName } }] };
  if (downwardAPI) return { ...downwardAPI, sources: [{ downwardAPI }] };
  return projected ?? {};
}

async function filesOf(context: PodContext, source: V1VolumeProjection): Promise<File[]> {
  const { configMap, secret, downwardAPI, serviceAccountToken: token } = source;
  if (configMap) return select(await readEntries(context, "configmap", configMap), configMap);
  if (secret) return select(await readEntries(context, "secret", secret), secret);
  if (token) return [{ path: token.path, content: await requestToken(context, token.audience) }];
  return (downwardAPI?.items ?? []).map((item) => ({
    ...item,
    content: podField(context, item.fieldRef?.fieldPath ?? ""),
  }));
}

function select(entries: ReadonlyMap<string, Buffer>, { items, optional }: V1ConfigMapProjection): File[] {
  if (!items?.length) return [...entries].map(([path, content]) => ({ path, content }));
  return items.flatMap((item) => {
    const content = entries.get(item.key);
    if (!content && !optional) throw new Error(`references non-existent key: ${item.key}`);
    return content ? [{ ...item, content }] : [];
  });
}

/** Tokens are not renewed here, so they last a week. They end with their pod. */
async function requestToken({ api, pod }: PodContext, audience?: string): Promise<string> {
  const { namespace, name, uid } = pod.metadata;
  const boundObjectRef = { apiVersion: "v1", kind: "Pod", name, uid };
  const spec = { audiences: audience ? [audience] : [], expirationSeconds: 7 * 86_400, boundObjectRef };
  const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${pod.spec.serviceAccountName}/token`;
  return (await api<{ status: { token: string } }>("POST", path, { spec })).status.token;
}
