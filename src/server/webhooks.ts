import { finished } from "node:stream/promises";
import { type NextFunction, type Request, type Response, Router } from "express";
import { readSecret, type SecretRef } from "../config/secret.ts";
import { pause } from "../lib/event-loop.ts";
import { rateLimiter } from "../lib/rate-limit.ts";
import { proofIn, verifier } from "./signatures.ts";

export interface WebhookOptions {
  /** Undefined for an unknown app, and for one that takes no webhooks. */
  secretOf(app: string): SecretRef | undefined;
  trigger(app: string): void;
  readonly log: { warn(fields: object, message: string): void };
}

interface Refusal {
  readonly status: number;
  readonly error: string;
  /** For the log alone. */
  readonly cause?: string;
}

/** GitHub's own limit. */
const LARGEST_BODY = 25 << 20;
const BODY_DEADLINE_MS = 30_000;
const RETRY_SECONDS = 1;

const CLOSED: Refusal = { status: 404, error: "No app of this name takes webhooks." };
const UNSIGNED: Refusal = { status: 401, error: "The request has no signature." };
const WRONG: Refusal = { status: 401, error: "The signature does not match the app's webhook secret." };
const TOO_LARGE: Refusal = { status: 413, error: `The body is larger than ${LARGEST_BODY >> 20} MiB.` };
const CUT: Refusal = { status: 400, error: "The body was cut short." };
const TOO_MANY: Refusal = { status: 429, error: "Too many requests." };

/** Mount it before any body parser: signatures are over the raw bytes. */
export function webhookRoutes({ secretOf, trigger, log }: WebhookOptions): Router {
  // A request is verified before it is counted, and the counts are apart, so forgeries use up nothing of the sender's.
  const signed = rateLimiter({ burst: 300, perSecond: 20 });
  const unsigned = rateLimiter({ burst: 60, perSecond: 2 });
  const owed = new Set<string>();

  /** Senders do not retry, and the request that was turned away may be for the newest commit. */
  function triggerLater(app: string): void {
    if (owed.has(app)) return;
    owed.add(app);
    setTimeout(() => owed.delete(app) && trigger(app), RETRY_SECONDS * 1000).unref();
  }

  async function receive(request: Request<{ app: string }>, response: Response): Promise<void> {
    const { app } = request.params;
    limitUploadTime(request);
    // One push can call hundreds of these at once, and a health check must not wait for them all.
    await pause();
    const secret = secretOf(app);
    const refusal = secret ? await verify(request, secret) : CLOSED;
    if (refusal) {
      if (!unsigned(secret ? app : "")) return refuse(response, TOO_MANY);
      const { status, error, cause = error } = refusal;
      log.warn({ ...(secret && { app }), from: request.ip, status, cause }, "Refused a webhook");
      return refuse(response, refusal);
    }
    if (!signed(app)) {
      triggerLater(app);
      return refuse(response, TOO_MANY);
    }
    trigger(app);
    response.status(202).json({ app });
  }

  const router = Router();
  router
    .route("/webhooks/:app")
    .post(receive)
    .all((_request, response) => refuse(response.set("allow", "POST"), { status: 405, error: "Use POST." }));
  router.use("/webhooks", (error: unknown, _request: Request, response: Response, next: NextFunction) =>
    error instanceof URIError ? refuse(response, CLOSED) : next(error),
  );
  return router;
}

async function verify(request: Request, ref: SecretRef): Promise<Refusal | undefined> {
  if (Number(request.headers["content-length"]) > LARGEST_BODY) return TOO_LARGE;
  const proof = proofIn(request.headers);
  if (!proof) return UNSIGNED;
  const secret = await readSecret(ref).catch((error: Error) => error);
  if (secret instanceof Error) return { status: 503, error: "The app's secret cannot be read.", cause: secret.message };

  const { update, isValid } = verifier(proof, secret);
  return new Promise((resolve) => {
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > LARGEST_BODY) resolve(TOO_LARGE);
      else update(chunk);
    });
    finished(request).then(
      () => resolve(isValid() ? undefined : WRONG),
      () => resolve(CUT),
    );
  });
}

/** This also ends a body that goes on after its refusal. Hanging up at once could lose the sender the answer. */
function limitUploadTime(request: Request): void {
  const { socket } = request;
  const deadline = setTimeout(() => request.complete || socket.destroy(), BODY_DEADLINE_MS).unref();
  request.once("close", () => clearTimeout(deadline));
}

function refuse(response: Response, { status, error }: Refusal): void {
  if (status === TOO_MANY.status) response.set("retry-after", String(RETRY_SECONDS));
  response.status(status).json({ error });
}
