import { randomInt } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Server } from "node:net";

export async function listenOnLoopback(server: Server, port = 0): Promise<number> {
  await once(server.listen(port, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

/** A port for another program. It lies below the kernel's ephemeral range, so no connection takes it meanwhile. */
export async function freePort(): Promise<number> {
  const server = createServer();
  try {
    const port = await listenOnLoopback(server, randomInt(10_000, 30_000));
    await once(server.close(), "close");
    return port;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return freePort();
    throw error;
  }
}
