import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import { KIND_LABEL, TITLE_ANNOTATION } from "../../awx/model/descriptor.ts";
import { slugOf } from "../../awx/model/names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import type { KubeObject } from "../../model/object.ts";
import { RunError } from "../run-error.ts";

const TEMPLATES = { apiVersion: ARGO_API_VERSION, kind: "WorkflowTemplate" } as const;

export function awxNameOf({ metadata: { labels, annotations } }: KubeObject): string | undefined {
  return labels?.[KIND_LABEL] && annotations?.[TITLE_ANNOTATION];
}

export async function findByAwxName(
  client: KubeClient,
  namespace: string,
  wanted: string,
): Promise<KubeObject | undefined> {
  const isWanted = (template: KubeObject): boolean => awxNameOf(template)?.normalize() === wanted.normalize();
  // The usual name comes first, since a user may be allowed to read this one template and to list none.
  const usual = await client.get({ ...TEMPLATES, namespace, name: slugOf(wanted) }).catch(ignoreStatus(403));
  if (usual && isWanted(usual)) return usual;
  const all = await client
    .list({ ...TEMPLATES, namespace, labelSelector: KIND_LABEL, metadataOnly: true })
    .catch(ignoreStatus(403));
  const [found, ...others] = (all ?? []).filter(isWanted);
  if (!found || others.length === 0) return found && client.get({ ...TEMPLATES, namespace, name: found.metadata.name });
  const choices = [found, ...others].map(({ metadata }) => `${metadata.name} (${metadata.labels?.[KIND_LABEL]})`);
  throw new RunError("invalid", `Several templates are named "${wanted}". Use one of: ${choices.join(", ")}.`);
}
