import { run } from "./child.ts";
import { kubernetes } from "./programs.ts";

const otherwise = "or set MILLRACE_TEST_KUBECONFIG to use an existing cluster such as kind.";

async function works(program: string, args: readonly string[], cwd?: string): Promise<boolean> {
  return run(program, args, { cwd, env: { ...process.env, GOWORK: "off" } }).then(Boolean, () => false);
}

async function need(sentence: string, program: string, ...args: string[]): Promise<void> {
  if (!(await works(program, args))) throw new Error(sentence);
}

export async function requireHost(): Promise<void> {
  if (process.platform !== "linux") throw new Error(`The local cluster runs on Linux only: use Linux, ${otherwise}`);
  await need("The local cluster needs openssl on the PATH.", "openssl", "version");
  const utilLinux = "The local cluster needs unshare and setpriv from util-linux 2.33 or newer on the PATH.";
  await need(utilLinux, "unshare", "--version");
  await need(utilLinux, "setpriv", "--pdeathsig", "KILL", "true");
  const namespaces = `Pods need unprivileged user namespaces, which this system refuses: allow them (see docs/development.md), ${otherwise}`;
  await need(namespaces, "unshare", "-Urmpf", "--kill-child", "--mount-proc", "true");
}

export async function requireGo(): Promise<void> {
  if (await works("go", ["list", "-m"], kubernetes.definition)) return;
  throw new Error("Building the local cluster needs Go 1.26 or newer on the PATH: see https://go.dev/dl.");
}

/** The system's Python comes first, because it outlives those of a version manager. */
export async function requirePython(): Promise<string> {
  for (const python of ["/usr/bin/python3", "python3"]) {
    if (await works(python, ["-c", "import ensurepip, sys, venv; assert sys.version_info >= (3, 9)"])) return python;
  }
  throw new Error("Pods need Python 3.9 or newer with its venv module (python3-venv on Debian and Ubuntu).");
}
