import express, { type Request, type Response } from "express";
import { textAt } from "../../lib/fields.ts";
import { HttpError } from "./http-error.ts";

const LARGEST_BODY = 256 << 10;
const INEXACT = "The body holds a number too large for JSON to carry exactly. Send it as text.";

// Whatever type it claims to have, so that `curl -d` works. No cookie signs anyone in, so a forged form gains nothing.
const parse = express.json({ limit: LARGEST_BODY, type: () => true, inflate: false, reviver: refuseInexact });

export function readBody(request: Request, response: Response): Promise<unknown> {
  return new Promise((resolve, reject) => {
    parse(request, response, (error) => (error ? reject(explain(error)) : resolve(request.body)));
  });
}

function refuseInexact(_key: string, value: unknown): unknown {
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new Error(INEXACT);
  return value;
}

/** The parser's own message quotes the body, which may hold a password. */
function explain(error: unknown): HttpError {
  if (textAt(error, "message") === INEXACT) return new HttpError(400, INEXACT);
  const isTooLarge = error instanceof Error && error.name === "PayloadTooLargeError";
  return isTooLarge
    ? new HttpError(413, `The body is larger than ${LARGEST_BODY >> 10} KiB.`)
    : new HttpError(400, "The body is not a JSON object in UTF-8, sent without compression.");
}
