import { createHash } from "node:crypto";
import { once } from "node:events";
import { realpathSync } from "node:fs";
import { createServer } from "node:net";

export type Unlock = () => void;

/**
 * Claims an existing folder, or returns undefined if another process has it. The lock is an abstract socket,
 * which the kernel frees however its holder ends. Only Linux has those: elsewhere the claim always succeeds.
 */
export async function tryLock(folder: string): Promise<Unlock | undefined> {
  if (process.platform !== "linux") return () => {};
  const name = `\0millrace-${createHash("sha256").update(realpathSync(folder)).digest("hex")}`;
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(name), "listening");
    return () => void server.close();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return undefined;
    throw error;
  }
}
