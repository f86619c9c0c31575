const UNIT_MS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
};
const MAX_MS = 2 ** 63 / 1e6;

/** Parses a Go duration, such as `1h30m`, into milliseconds. Go has no unit for days. */
export function parseGoDuration(text: string): number | undefined {
  const unsigned = text.replace(/^[-+]/, "");
  if (unsigned === "0") return 0;
  const term = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h)/y;
  let total = 0;
  do {
    const [, amount, unit] = term.exec(unsigned) ?? [];
    if (!unit) return undefined;
    total += Number(amount) * (UNIT_MS[unit] ?? 0);
  } while (term.lastIndex < unsigned.length);
  if (total > MAX_MS) return undefined;
  return text.startsWith("-") ? -total : total;
}
