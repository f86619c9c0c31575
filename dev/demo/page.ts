import { ignore } from "../cluster/api.ts";
import { heading, note, say } from "./narration.ts";
import type { Stage } from "./stage.ts";

const metadata = { name: "operator" };
const TOKEN_HOURS = 12;

/** A link that opens the page as an account with every right of the API in the demo's namespace, and none in kubectl. */
export async function signedInLink({ api, namespace, service }: Stage): Promise<string> {
  const accounts = `/api/v1/namespaces/${namespace}/serviceaccounts`;
  const rbac = `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace}`;
  // The cluster keeps them from an earlier demo.
  const create = (path: string, fields: object): Promise<unknown> =>
    api("POST", path, { metadata, ...fields }).catch(ignore(409));
  await create(accounts, {});
  await create(`${rbac}/roles`, { rules: [{ apiGroups: ["millrace.dev"], resources: ["*"], verbs: ["*"] }] });
  await create(`${rbac}/rolebindings`, {
    roleRef: { kind: "Role", ...metadata },
    subjects: [{ kind: "ServiceAccount", namespace, ...metadata }],
  });
  const request = { spec: { expirationSeconds: TOKEN_HOURS * 3600 } };
  const { status } = await api<{ status: { token: string } }>("POST", `${accounts}/${metadata.name}/token`, request);
  return `${service.url}/#token=${status.token}`;
}

export function showPage(link: string): void {
  heading("Watch it on the web page");
  note(`This link signs you in for ${TOKEN_HOURS} hours:`);
  say(link);
}
