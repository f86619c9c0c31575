import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { runJob } from "./child.ts";
import { requirePython } from "./prerequisites.ts";
import { cacheFolder } from "./programs.ts";

/** The pods' Python environment. It cannot be moved once made, so a marker tells that it is whole. */
export const ansibleFolder = join(cacheFolder, "ansible");
export const podPython = join(ansibleFolder, "bin/python3");
const marker = join(ansibleFolder, "installed");

export const hasAnsible = (): boolean => existsSync(marker) && existsSync(podPython);

export async function installAnsible(signal: AbortSignal): Promise<void> {
  await runJob(await requirePython(), ["-m", "venv", "--clear", ansibleFolder], { signal });
  // A range, because each release supports only a few versions of Python.
  await runJob(podPython, ["-m", "pip", "install", "ansible-core>=2.15,<2.19"], { signal });
  await writeFile(marker, "");
}
