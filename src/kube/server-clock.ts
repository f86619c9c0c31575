/** Estimates the API server's time from the `Date` headers of its responses. */
export class ServerClock {
  #offsetMs = 0;

  now(): number {
    return Date.now() + this.#offsetMs;
  }

  /**
   * The header gives a whole second at some moment of the request, which bounds the offset on both sides. The offset
   * moves only as far as those bounds demand, so neither a correct clock nor a slow response changes it.
   */
  observe(dateHeader: string | undefined, roundTripMs: number): void {
    const minOffset = Date.parse(dateHeader ?? "") - Date.now();
    if (!Number.isNaN(minOffset))
      this.#offsetMs = Math.min(Math.max(this.#offsetMs, minOffset), minOffset + 1000 + Math.ceil(roundTripMs));
  }
}
