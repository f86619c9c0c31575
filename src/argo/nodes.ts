import { gunzipSync, gzipSync } from "node:zlib";
import { CodedError } from "../lib/errors.ts";
import { type Fields, fieldsAt, isFields, textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";

interface NodeParameter {
  readonly name: string;
  readonly value?: string;
  readonly valueFrom?: { readonly supplied?: Fields; readonly default?: string };
  readonly enum?: readonly string[];
  readonly description?: string;
  readonly globalName?: string;
}

/** An entry of `status.nodes`, as Argo's controller writes it. */
export interface ArgoNode {
  readonly id: string;
  readonly name: string;
  readonly displayName?: string;
  readonly type: string;
  readonly phase?: string;
  readonly message?: string;
  /** The id of the steps, DAG or container set that the node is part of. */
  readonly boundaryID?: string;
  readonly templateName?: string;
  readonly templateRef?: { readonly name: string; readonly template: string; readonly clusterScope?: boolean };
  readonly templateScope?: string;
  readonly nodeFlag?: { readonly hooked?: boolean };
  readonly startedAt?: string;
  readonly finishedAt?: string;
  /** Argo lists here both the nodes inside this one and those that follow it. */
  readonly children?: readonly string[];
  readonly outboundNodes?: readonly string[];
  readonly inputs?: { readonly parameters?: readonly NodeParameter[] };
  readonly outputs?: {
    readonly parameters?: readonly NodeParameter[];
    readonly artifacts?: readonly { readonly name: string }[];
    readonly result?: string;
  };
}

export type Nodes = Readonly<Record<string, ArgoNode>>;

const LARGEST_UNPACKED_BYTES = 128 * 2 ** 20;

export function isOffloaded(workflow: KubeObject): boolean {
  return Boolean(textAt(workflow, "status", "offloadNodeStatusVersion"));
}

export function isCompressed(workflow: KubeObject): boolean {
  return Boolean(textAt(workflow, "status", "compressedNodes"));
}

export function nodesOf(workflow: KubeObject): Nodes {
  const nodes = isCompressed(workflow) ? unpack(workflow) : fieldsAt(workflow, "status", "nodes");
  const named = Object.entries(nodes).flatMap(([id, node]) =>
    isFields(node) ? [[id, { name: id, ...node, id }]] : [],
  );
  return Object.fromEntries(named);
}

export function compress(nodes: Nodes): string {
  return gzipSync(JSON.stringify(nodes)).toString("base64");
}

function unpack(workflow: KubeObject): Fields {
  const packed = Buffer.from(textAt(workflow, "status", "compressedNodes") ?? "", "base64");
  try {
    return fieldsAt(JSON.parse(gunzipSync(packed, { maxOutputLength: LARGEST_UNPACKED_BYTES }).toString()));
  } catch (cause) {
    const message = `The compressed steps of run ${workflow.metadata.name} are damaged, or larger than 128 MB.`;
    throw new CodedError("damaged-nodes", message, { cause });
  }
}
