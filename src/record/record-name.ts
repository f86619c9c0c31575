import { CONFIG_MAP, isKind } from "../kube/kinds.ts";
import type { KubeObject } from "../kube/object.ts";
import type { AppId } from "./marks.ts";

export const RECORD_LABEL = "millrace.dev/record";

export function recordName(app: AppId): string {
  return `millrace-${app.name}`;
}

export function isRecord(object: KubeObject): boolean {
  return isKind(object, CONFIG_MAP) && object.metadata.labels?.[RECORD_LABEL] !== undefined;
}
