/** A scraper that has not come for this long is taken to be gone. */
const FORGET_MS = 150_000;
const MOST_SCRAPERS = 100;

/** Remembers who scrapes, to tell whether they have all seen a series. */
export class Scrapers {
  /** Counts the scrapes, so that a series can note which one it first appears in. */
  #serial = 0;
  #expectedUntil = 0;
  readonly #last = new Map<string, { readonly serial: number; readonly at: number }>();

  /** The serial number of the next scrape to begin. */
  get next(): number {
    return this.#serial + 1;
  }

  /** This is true if a scraper has come lately, or is expected. */
  get exist(): boolean {
    const now = performance.now();
    for (const [name, { at }] of this.#last) if (at < now - FORGET_MS) this.#last.delete(name);
    return this.#last.size > 0 || now < this.#expectedUntil;
  }

  /** Call this if the last leader had a scraper, which has perhaps not reached this process yet. */
  expect(): void {
    this.#expectedUntil = performance.now() + FORGET_MS;
  }

  /**
   * Begins a scrape, and returns the serial number up to which every scraper has seen the series. A request without a
   * name is a person's or a script's. It stands in for a scrape only while there is no scraper.
   */
  begin(name: string | undefined): number {
    const exist = this.exist;
    const isKnown = name === undefined ? !exist : this.#last.has(name);
    const seenUntil = isKnown ? Math.min(...[...this.#last.values()].map(({ serial }) => serial)) : 0;
    this.#serial++;
    if (name && (isKnown || this.#last.size < MOST_SCRAPERS))
      this.#last.set(name, { serial: this.#serial, at: performance.now() });
    return seenUntil;
  }
}
