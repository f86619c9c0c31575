import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { debug } from "../lib/debug.ts";
import { parseConfig, readConfigFile } from "./load.ts";
import type { Config } from "./schema.ts";

interface WatchOptions {
  /** The configuration that is in use. */
  readonly current: Config;
  readonly onChange: (config: Config) => void;
  /** Is called once for each invalid version of the file. */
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

  function load(version: Buffer | Error): void {
    try {
      if (version instanceof Error) throw version;
      const config = parseConfig(version, file);
      if (isDeepStrictEqual(config, current))
        return void debug("not reloading: the configuration is unchanged", { file });
      current = config;
      onChange(config);
    } catch (error) {
      onError(error as Error);
    }
  }

  async function poll(): Promise<void> {
    let [seen, loaded]: (Buffer | Error | undefined)[] = [];
    while (await sleep(pollMs, true, { signal }).catch(() => false)) {
      const version = await readConfigFile(file).catch((error: Error) => error);
      if (!isDeepStrictEqual(version, seen)) {
        if (seen) debug("not reloading yet: the configuration may still be being written", { file });
      } else if (!isDeepStrictEqual(version, loaded) && !signal.aborted) {
        loaded = version;
        load(version);
      }
      seen = version;
    }
  }

  void poll();
}
