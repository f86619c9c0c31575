// This file is imported on demand, because the client library takes longer to load than all of a command's code.
import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { textAt } from "../lib/fields.ts";
import type { Credential } from "./exec-plugin.ts";
import type { KubeContext } from "./kubeconfig.ts";

/** Asks an `auth-provider`, the older kind of plug-in. It keeps its token in the kubeconfig, so it is not cached. */
export async function askAuthProvider({ server, user }: KubeContext): Promise<Credential> {
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      "current-context": "chosen",
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      // The library never connects to this cluster, but it refuses plain HTTP without the flag.
      clusters: [{ name: "chosen", cluster: { server, "insecure-skip-tls-verify": true } }],
      users: [{ name: "chosen", user: { "auth-provider": user["auth-provider"] } }],
    }),
  );
  const options: RequestOptions = { headers: {} };
  await config.applyToHTTPSOptions(options);
  const token = textAt(options, "headers", "Authorization")?.replace(/^Bearer /, "");
  return { token, cert: textAt(options, "cert"), key: textAt(options, "key"), expiresAt: Infinity };
}
