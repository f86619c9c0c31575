/** A request about a run that cannot be met. The reason picks the HTTP status. */
export class RunError extends Error {
  readonly reason: "not-found" | "invalid" | "conflict";

  constructor(reason: RunError["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}
