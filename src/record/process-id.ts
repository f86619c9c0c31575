import { existsSync, readFileSync, readlinkSync } from "node:fs";

/** Process ids can be compared only within one boot and one PID namespace. Linux alone tells both. */
function pidSpace(): string | undefined {
  try {
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${readlinkSync("/proc/self/ns/pid")}`;
  } catch {
    return undefined;
  }
}

const space = pidSpace();

export const THIS_PROCESS: string | undefined = space && `${space} ${process.pid}`;

/** True only where that is certain. */
export function hasEnded(processId: string | undefined): boolean {
  const pid = space && processId?.startsWith(`${space} `) ? Number(processId.slice(space.length)) : 0;
  if (!(pid > 0) || existsSync(`/proc/${pid}`)) return false;
  try {
    // Signal 0 sends nothing. It also finds other users' processes, which /proc may hide.
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ESRCH";
  }
}
