import { LRUCache } from "lru-cache";

interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

const MAX_KEYS = 10_000;

/** Keeps a token bucket for each key. The returned function takes a token, and says whether there was one. */
export function rateLimiter(
  { burst, perSecond }: Rate,
  now = (): number => performance.now(),
): (key: string) => boolean {
  const buckets = new LRUCache<string, { readonly tokens: number; readonly at: number }>({ max: MAX_KEYS });
  return (key) => {
    const at = now();
    const last = buckets.get(key) ?? { tokens: burst, at };
    const tokens = Math.min(burst, last.tokens + ((at - last.at) / 1000) * perSecond);
    buckets.set(key, { tokens: tokens >= 1 ? tokens - 1 : tokens, at });
    return tokens >= 1;
  };
}
