import { PASSWORDS_KEY, passwordsSecretOf } from "../../awx/model/descriptor.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { textAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { RunError } from "../run-error.ts";

const SECRETS = { apiVersion: "v1", kind: "Secret" } as const;

/** Owned by the run, so that Kubernetes deletes it with the run. */
export async function storePasswords(client: KubeClient, run: KubeObject, passwords: string): Promise<void> {
  const { name, namespace, uid = "" } = run.metadata;
  const ownerReferences = [{ apiVersion: run.apiVersion, kind: run.kind, name, uid }];
  const secret = {
    ...SECRETS,
    metadata: { name: passwordsSecretOf(uid), namespace, ownerReferences },
    immutable: true,
    data: { [PASSWORDS_KEY]: Buffer.from(passwords).toString("base64") },
  };
  await client.create(secret, { attempts: 5 }).catch(ignoreStatus(409));
}

export async function readPasswords(client: KubeClient, { metadata }: KubeObject): Promise<string> {
  const secret = await client.get({
    ...SECRETS,
    namespace: metadata.namespace,
    name: passwordsSecretOf(metadata.uid ?? ""),
  });
  const encoded = textAt(secret, "data", PASSWORDS_KEY);
  if (encoded) return Buffer.from(encoded, "base64").toString();
  throw new RunError(
    "conflict",
    `The Secret with the passwords of run ${metadata.name} is gone. Start its template anew.`,
  );
}
