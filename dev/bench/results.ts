/** Samples by the name of their series. A series with no sample, or with a failure, has no figure: it reads as NaN. */
export class Results {
  readonly samples = new Map<string, number[]>();
  readonly failures = new Map<string, string>();

  add(series: string, value: number): void {
    this.samples.set(series, [...(this.samples.get(series) ?? []), value]);
  }

  fail(series: string, error: unknown): void {
    const message = error instanceof Error ? error.message : String(error);
    this.failures.set(series, message.replace(/\s+/g, " ").slice(0, 400));
  }

  worst(series: string): number {
    return Number.isNaN(this.median(series)) ? Number.NaN : Math.max(...(this.samples.get(series) ?? []));
  }

  median(series: string): number {
    return this.failures.has(series) ? Number.NaN : median(this.samples.get(series) ?? []);
  }
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((one, other) => one - other);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}
