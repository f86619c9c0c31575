/** A scraper that has not come for this long is taken to be gone. */
const FORGET_MS = 150_000;
const MOST_SCRAPERS = 100;

/** Remembers who scrapes, to tell whether they have all seen a series. */
export class Scrapers {
  /** Counts the scrapes, so that a series can note which one it first appears in. */
  #serial = 0;
  readonly #last = new Map<string, { readonly serial: number; readonly at: number }>();

  /** The serial number of the next scrape to begin. */
  get next(): number {
    return this.#serial + 1;
  }

  /**
   * Begins a scrape, and returns the serial number up to which every scraper has seen the series. A request without a
   * name is a person's or a script's. It stands in for a scrape only while there is no scraper.
   */
  begin(name: string | undefined): number {
    const now = performance.now();
    for (const [each, { at }] of this.#last) if (at < now - FORGET_MS) this.#last.delete(each);
    const serials = [...this.#last.values()].map(({ serial }) => serial);
    const isKnown = name === undefined ? serials.length === 0 : this.#last.has(name);
    this.#serial++;
    if (name && (this.#last.has(name) || this.#last.size < MOST_SCRAPERS))
      this.#last.set(name, { serial: this.#serial, at: now });
    return isKnown ? Math.min(...serials) : 0;
  }
}
