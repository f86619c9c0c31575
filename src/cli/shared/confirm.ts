import { createInterface } from "node:readline/promises";
import { abortable } from "../../lib/async.ts";
import { CodedError } from "../../lib/errors.ts";

/** Returns only if the user agrees. */
export async function confirm(signal: AbortSignal): Promise<void> {
  if (!process.stdin.isTTY || process.stdin.readableEnded) {
    throw new CodedError(
      "no-terminal",
      "There is no terminal to ask on, so nothing was changed. Pass --yes to go ahead.",
    );
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const ended = new Promise<never>((_, reject) =>
    terminal.once("close", () => reject(new CodedError("interrupted", "Nothing was changed."))),
  );
  try {
    const answer = await abortable(Promise.race([terminal.question("\nContinue? [y/N] "), ended]), signal);
    if (!/^y(es)?$/i.test(answer.trim())) throw new CodedError("declined", "Nothing was changed.");
  } finally {
    terminal.close();
  }
}
