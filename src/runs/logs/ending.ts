import type { Outcome } from "./response.ts";

/**
 * Tells the end of a log from a cut. Nothing in a response does, but two cuts seldom fall on the same byte,
 * so the end is where responses that bring nothing new agree to stop.
 */
export class Ending {
  #bytes = -1;
  #votes = 0;
  #wasCut = false;

  /** `doubted` asks for another look at once, and `cut` for one after a pause. */
  judge({ isClean, bytes, newLines, rest }: Outcome, hasCaughtUp: boolean): "ended" | "doubted" | "cut" {
    if (newLines > 0) {
      this.#wasCut ||= this.#bytes >= 0 || !isClean;
      [this.#bytes, this.#votes] = [0, 0];
      return "doubted";
    }
    if (!isClean || bytes < this.#bytes) {
      this.#wasCut = true;
      return "cut";
    }
    this.#votes = bytes === this.#bytes ? this.#votes + 1 : 1;
    this.#bytes = bytes;
    // Lines that were read before may have been rotated away, but a cut is the likelier cause.
    if (!hasCaughtUp) return this.#votes >= 10 ? "ended" : "cut";
    return this.#votes >= (this.#wasCut || rest.length > 0 ? 4 : 2) ? "ended" : "doubted";
  }
}
