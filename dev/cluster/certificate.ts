import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "./child.ts";

export interface Certificate {
  readonly key: string;
  readonly cert: string;
}

/** A self-signed certificate for 127.0.0.1 and localhost, which is its own CA. */
export async function loopbackCertificate(): Promise<Certificate> {
  const cwd = await mkdtemp(join(tmpdir(), "millrace-tls-"));
  try {
    const command = [
      "req -x509 -nodes -days 365 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -pkeyopt ec_param_enc:named_curve",
      "-subj /CN=millrace-test -addext subjectAltName=IP:127.0.0.1,DNS:localhost -keyout key -out cert",
    ];
    await run("openssl", command.join(" ").split(" "), { cwd });
    return { key: await readFile(join(cwd, "key"), "utf8"), cert: await readFile(join(cwd, "cert"), "utf8") };
  } finally {
    await rm(cwd, { recursive: true });
  }
}
