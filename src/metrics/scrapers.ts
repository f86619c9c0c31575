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
   * Begins a scrape. Without a name it is a person's or a script's, which counts only while there is no scraper.
   * Every scraper has seen the series that appeared up to `seenUntil`.
   */
  begin(name: string | undefined): { readonly seenUntil: number; readonly counts: boolean } {
    const now = performance.now();
    for (const [each, { at }] of this.#last) if (at < now - FORGET_MS) this.#last.delete(each);
    const serials = [...this.#last.values()].map(({ serial }) => serial);
    const seenUntil = name && !this.#last.has(name) ? 0 : Math.min(...serials);
    const counts = name !== undefined || serials.length === 0;
    this.#serial++;
    if (name && (this.#last.has(name) || this.#last.size < MOST_SCRAPERS))
      this.#last.set(name, { serial: this.#serial, at: now });
    return { seenUntil, counts };
  }
}
