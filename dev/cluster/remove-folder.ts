import { rm } from "node:fs/promises";
import { run } from "./child.ts";

/** Also removes what Go or a pod made read-only, which only root can do directly. */
export async function removeFolder(folder: string): Promise<void> {
  const remove = (): Promise<void> => rm(folder, { recursive: true, force: true, maxRetries: 3 });
  await remove().catch(() => run("chmod", ["-R", "u+rwX", folder]).then(remove, remove));
}
