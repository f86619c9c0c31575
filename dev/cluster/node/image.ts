import { existsSync, lstatSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ansibleFolder, podPython } from "../ansible.ts";
import { pathOf } from "../programs.ts";

export interface Mount {
  readonly source: string;
  readonly target: string;
  readonly isFile?: boolean;
  readonly readOnly?: boolean;
}

/** What stands in for every container image: the host's programs, and none of its other files. */
export interface Image {
  /** Copied to become a container's root. It has the mount points of `mounts`. */
  readonly skeleton: string;
  readonly mounts: readonly Mount[];
  readonly readOnly: readonly string[];
  readonly env: ReadonlyMap<string, string>;
}

const systemFolders = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", "/etc/ssl", "/etc/pki"];
const copiedFiles = ["ld.so.cache", "os-release", "protocols", "resolv.conf", "services"].map((name) => `/etc/${name}`);
const devices = ["/dev/null", "/dev/zero", "/dev/random", "/dev/urandom", "/dev/tty"];
const folders = ["/dev/pts", "/dev/shm", "/home", "/root", "/tmp", "/var/run", "/var/tmp"];

const files = {
  "/etc/passwd": "root:x:0:0:root:/root:/bin/sh\nnobody:x:65534:65534:nobody:/:/bin/false\n",
  "/etc/group": "root:x:0:\nnogroup:x:65534:\n",
  "/etc/hosts": "127.0.0.1 localhost\n",
};

const links = {
  "/dev/fd": "/proc/self/fd",
  "/dev/stdin": "fd/0",
  "/dev/stdout": "fd/1",
  "/dev/stderr": "fd/2",
  "/dev/ptmx": "pts/ptmx",
  "/run": "var/run",
};

export function makeImage(skeleton: string): Image {
  const create = (path: string): string => {
    mkdirSync(dirname(join(skeleton, path)), { recursive: true });
    return join(skeleton, path);
  };
  for (const folder of folders) mkdirSync(create(folder));
  for (const [path, content] of Object.entries(files)) writeFileSync(create(path), content);
  for (const path of copiedFiles.filter(existsSync)) writeFileSync(create(path), readFileSync(path));
  for (const [path, target] of Object.entries(links)) symlinkSync(target, create(path));

  const present = systemFolders.filter(existsSync);
  const linksIntoUsr = present.filter(
    (path) => lstatSync(path).isSymbolicLink() && isWithin("/usr", realpathSync(path)),
  );
  for (const path of linksIntoUsr) symlinkSync(relative(dirname(path), realpathSync(path)), create(path));

  const python = [ansibleFolder, dirname(dirname(realpathSync(podPython)))].filter((path) => !isWithin("/usr", path));
  const shared = [...present.filter((path) => !linksIntoUsr.includes(path)), ...python];
  const tools = (["argoexec", "kubectl"] as const).map((name) => ({
    source: pathOf(name),
    target: `/opt/bin/${name}`,
  }));
  const mounts: Mount[] = [
    ...[...shared, "/proc"].map((path) => ({ source: path, target: path })),
    ...devices.filter(existsSync).map((path) => ({ source: path, target: path, isFile: true })),
    ...tools.map((tool) => ({ ...tool, isFile: true })),
  ];
  for (const { target, isFile } of mounts) {
    if (isFile) writeFileSync(create(target), "");
    else mkdirSync(create(target), { recursive: true });
  }
  const readOnly = [...shared, ...mountsBelow(shared), ...tools.map((tool) => tool.target)];
  const path = `${ansibleFolder}/bin:/opt/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`;
  return { skeleton, mounts, readOnly, env: new Map(Object.entries({ PATH: path, HOME: "/root", LANG: "C.UTF-8" })) };
}

const isWithin = (folder: string, path: string): boolean => `${path}/`.startsWith(`${folder}/`);

/** A read-only mount does not make those below it read-only. */
function mountsBelow(parents: readonly string[]): string[] {
  const points = readFileSync("/proc/self/mountinfo", "utf8")
    .split("\n")
    .map((line) => line.split(" ")[4] ?? "");
  return points.filter((point) => parents.some((parent) => point.startsWith(`${parent}/`)));
}
