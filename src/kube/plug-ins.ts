// The client library takes longer to load than all of a command's own code, so only users with a plug-in pay for it.
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { fieldsAt, listAt, valueAt } from "./fields.ts";
import type { KubeContext } from "./kubeconfig.ts";
import type { Fields } from "./object.ts";

/** Runs a user's `exec` plug-in or `auth-provider`, and remembers its token until that expires. */
export type PlugIn = Pick<KubeConfig, "applyToHTTPSOptions">;

export function plugInOf({ server, cluster, user }: KubeContext): PlugIn {
  const plain = server.startsWith("http:") ? { "insecure-skip-tls-verify": true } : {};
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      "current-context": "chosen",
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      clusters: [{ name: "chosen", cluster: { ...cluster, ...plain, "proxy-url": undefined } }],
      users: [{ name: "chosen", user: { ...user, exec: user.exec && withExecInfo(user, cluster) } }],
    }),
  );
  return config;
}

/** Plug-ins choose their output's version by this variable, which the library leaves unset. */
function withExecInfo(user: Fields, cluster: Fields): Fields {
  const exec = fieldsAt(user, "exec");
  const spec = { interactive: false, cluster: valueAt(exec, "provideClusterInfo") === true ? cluster : undefined };
  const value = JSON.stringify({ apiVersion: exec.apiVersion, kind: "ExecCredential", spec });
  return {
    ...exec,
    args: listAt(exec, "args"),
    env: [...listAt(exec, "env"), { name: "KUBERNETES_EXEC_INFO", value }],
  };
}
