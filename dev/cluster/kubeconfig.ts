import { readFileSync, writeFileSync } from "node:fs";
import type { RequestOptions } from "node:https";
import { dirname, resolve } from "node:path";
import { dump, load } from "js-yaml";

/** How to reach one API server. Certificates and keys are PEM text. */
export interface Access {
  readonly server: string;
  readonly ca?: string;
  readonly insecure?: boolean;
  readonly token?: string;
  readonly cert?: string;
  readonly key?: string;
}

type Section = Record<string, string | undefined>;
type Kubeconfig = Record<string, Record<string, unknown>[] | undefined> & { "current-context"?: string };

/** Reads the current context, with a token or a client certificate: what this cluster and kind hand out. */
export function readKubeconfig(file: string): Access {
  const config = (load(readFileSync(file, "utf8")) ?? {}) as Kubeconfig;
  const section = (kind: string, name?: string): Section =>
    (config[`${kind}s`]?.find((entry) => entry.name === name)?.[kind] ?? {}) as Section;
  const pem = (from: Section, field: string): string | undefined => {
    const [data, path] = [from[`${field}-data`], from[field]];
    if (data) return Buffer.from(data, "base64").toString();
    return path && readFileSync(resolve(dirname(file), path), "utf8");
  };
  const context = section("context", config["current-context"]);
  const [cluster, user] = [section("cluster", context.cluster), section("user", context.user)];
  const [cert, key] = [pem(user, "client-certificate"), pem(user, "client-key")];
  if (!cluster.server || !(user.token || cert)) {
    throw new Error(`${file} needs a current context with a server, and a token or a client certificate.`);
  }
  const insecure = Boolean(cluster["insecure-skip-tls-verify"]);
  return { server: cluster.server, ca: pem(cluster, "certificate-authority"), insecure, token: user.token, cert, key };
}

export function writeKubeconfig(file: string, access: Access): string {
  const base64 = (text?: string): string | undefined => text && Buffer.from(text).toString("base64");
  const { server, ca, insecure, token, cert, key } = access;
  const name = "millrace-test";
  const cluster = {
    server,
    "certificate-authority-data": base64(ca),
    "insecure-skip-tls-verify": insecure || undefined,
  };
  const user = { token, "client-certificate-data": base64(cert), "client-key-data": base64(key) };
  const config = {
    apiVersion: "v1",
    kind: "Config",
    "current-context": name,
    contexts: [{ name, context: { cluster: name, user: name } }],
    clusters: [{ name, cluster }],
    users: [{ name, user }],
  };
  writeFileSync(file, dump(config, { lineWidth: -1 }), { mode: 0o600 });
  return file;
}

export function tlsOptions({ ca, cert, key, insecure }: Access): RequestOptions {
  return { ca, cert, key, rejectUnauthorized: !insecure };
}
