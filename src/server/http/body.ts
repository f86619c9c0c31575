import express, { type Request, type Response } from "express";
import { CodedError } from "../../lib/errors.ts";
import { textAt } from "../../lib/fields.ts";
import { HttpError } from "./http-error.ts";

const MAX_BODY_BYTES = 256 << 10;
const INEXACT = "The body holds a number too large for JSON to carry exactly. Send it as text.";

// Any content type is read as JSON, so that `curl -d` works. CSRF is no risk, as no cookie signs anyone in.
const parse = express.json({ limit: MAX_BODY_BYTES, type: () => true, inflate: false, reviver: refuseInexact });

export function readBody(request: Request, response: Response): Promise<unknown> {
  return new Promise((resolve, reject) => {
    parse(request, response, (error) => (error ? reject(toBodyError(error)) : resolve(request.body)));
  });
}

function refuseInexact(_key: string, value: unknown): unknown {
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new CodedError("inexact", INEXACT);
  return value;
}

/** The parser's error is not kept as the cause, because it quotes the body, which may hold a password. */
function toBodyError(error: unknown): HttpError {
  if (textAt(error, "message") === INEXACT) return new HttpError(400, INEXACT);
  const isTooLarge = error instanceof Error && error.name === "PayloadTooLargeError";
  return isTooLarge
    ? new HttpError(413, `The body is larger than ${MAX_BODY_BYTES >> 10} KiB.`)
    : new HttpError(400, "The body is not a JSON object in UTF-8, sent without compression.");
}
