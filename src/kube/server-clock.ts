/** The API server's time, as the `Date` headers of its answers tell it. */
export class ServerClock {
  #offsetMs = 0;

  now(): number {
    return Date.now() + this.#offsetMs;
  }

  /**
   * The header names a whole second that held at some moment of the exchange, which bounds the offset on both sides.
   * The offset moves only as far as those bounds demand, so a correct clock is left alone and a slow answer misleads nobody.
   */
  observe(dateHeader: string | undefined, roundTripMs: number): void {
    const least = Date.parse(dateHeader ?? "") - Date.now();
    if (!Number.isNaN(least))
      this.#offsetMs = Math.min(Math.max(this.#offsetMs, least), least + 1000 + Math.ceil(roundTripMs));
  }
}
