import { LRUCache } from "lru-cache";

export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

const MOST_KEYS = 10_000;

/** A token bucket for each key. The function takes one token, and says whether there was one. */
export function rateLimiter(
  { burst, perSecond }: Rate,
  now = (): number => performance.now(),
): (key: string) => boolean {
  const buckets = new LRUCache<string, { readonly tokens: number; readonly at: number }>({ max: MOST_KEYS });
  return (key) => {
    const at = now();
    const last = buckets.get(key) ?? { tokens: burst, at };
    const tokens = Math.min(burst, last.tokens + ((at - last.at) / 1000) * perSecond);
    buckets.set(key, { tokens: tokens >= 1 ? tokens - 1 : tokens, at });
    return tokens >= 1;
  };
}
