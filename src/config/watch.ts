import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { parseConfig, readConfigFile } from "./load.ts";
import type { Config } from "./schema.ts";

export interface WatchOptions {
  /** What is in force now. */
  readonly current: Config;
  readonly onChange: (config: Config) => void;
  /** Called once for each bad version of the file. */
  readonly onError: (error: Error) => void;
  readonly signal: AbortSignal;
  readonly pollMs?: number;
}

/**
 * Polls, because file notifications lose track of a file that is renamed over or is behind a swapped link.
 * A version counts only once two polls in a row have seen it, so one that is still being written does not.
 */
export function watchConfig(file: string, options: WatchOptions): void {
  const { onChange, onError, signal, pollMs = 500 } = options;
  let { current } = options;

  function adopt(version: Buffer | Error): void {
    try {
      if (version instanceof Error) throw version;
      const config = parseConfig(version, file);
      if (isDeepStrictEqual(config, current)) return;
      current = config;
      onChange(config);
    } catch (error) {
      onError(error as Error);
    }
  }

  async function poll(): Promise<void> {
    let [seen, adopted]: (Buffer | Error | undefined)[] = [];
    while (await sleep(pollMs, true, { signal }).catch(() => false)) {
      const version = await readConfigFile(file).catch((error: Error) => error);
      if (isDeepStrictEqual(version, seen) && !isDeepStrictEqual(version, adopted) && !signal.aborted) {
        adopted = version;
        adopt(version);
      }
      seen = version;
    }
  }

  void poll();
}
