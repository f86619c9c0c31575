import { finished } from "node:stream/promises";
import { type NextFunction, type Request, type Response, Router } from "express";
import { readSecret, type SecretRef } from "../config/secret.ts";
import { debug } from "../lib/debug.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { rateLimiter } from "../lib/rate-limit.ts";
import { signatureIn, verifier } from "./signatures.ts";

interface WebhookOptions {
  /** Returns undefined for an unknown app, and for one that takes no webhooks. */
  secretOf(app: string): SecretRef | undefined;
  trigger(app: string): void;
  readonly log: { warn(fields: object, message: string): void };
}

interface Refusal {
  readonly status: number;
  readonly error: string;
  /** The cause is logged, but not sent. */
  readonly cause?: string;
}

/** This is GitHub's limit too. */
const MAX_BODY_BYTES = 25 << 20;
const BODY_DEADLINE_MS = 30_000;
const RETRY_SECONDS = 1;
const MAX_LOGGED_NAME = 63;

const NO_SUCH_APP: Refusal = { status: 404, error: "No app of this name takes webhooks." };
const UNSIGNED: Refusal = { status: 401, error: "The request has no signature." };
const BAD_SIGNATURE: Refusal = { status: 401, error: "The signature does not match the app's webhook secret." };
const TOO_LARGE: Refusal = { status: 413, error: `The body is larger than ${MAX_BODY_BYTES >> 20} MiB.` };
const TRUNCATED: Refusal = { status: 400, error: "The body was cut short." };
const TOO_MANY: Refusal = { status: 429, error: "Too many requests." };

/** Mount this router before any body parser, because signatures cover the raw bytes. */
export function webhookRoutes({ secretOf, trigger, log }: WebhookOptions): Router {
  // Signed and unsigned requests have separate limits, so forgeries cannot use up the real sender's.
  const allowSigned = rateLimiter({ burst: 300, perSecond: 20 });
  const allowRefused = rateLimiter({ burst: 60, perSecond: 2 });
  const delayed = new Set<string>();

  /** Senders do not retry, and the rate-limited request may be for the newest commit. */
  function triggerLater(app: string): void {
    if (delayed.has(app)) return;
    delayed.add(app);
    setTimeout(() => delayed.delete(app) && trigger(app), RETRY_SECONDS * 1000).unref();
  }

  async function receive(request: Request<{ app: string }>, response: Response): Promise<void> {
    const { app } = request.params;
    limitUploadTime(request);
    // One push can call hundreds of these at once, and a health check must not wait for them all.
    await yieldIfBusy();
    const fields = { app: app.slice(0, MAX_LOGGED_NAME), from: request.ip };
    const secret = secretOf(app);
    const refusal = secret ? await verify(request, secret) : NO_SUCH_APP;
    if (!secret) debug("ignored a webhook: no app of this name has a webhook secret", fields);
    if (refusal && !allowRefused(secret ? app : "")) {
      debug("ignored a webhook: too many requests were refused", { ...fields, cause: refusal.error });
      return refuse(response, TOO_MANY);
    }
    if (refusal) {
      const { status, error, cause = error } = refusal;
      log.warn({ ...(secret && { app }), from: request.ip, status, cause }, "Refused a webhook");
      return refuse(response, refusal);
    }
    if (!allowSigned(app)) {
      debug("delayed a webhook: the app is over its rate limit", fields);
      triggerLater(app);
      return refuse(response, TOO_MANY);
    }
    // The body is never parsed, so a ping or a push to another ref also leads to a fetch.
    debug("accepted a webhook: the app's ref is fetched, whatever the event", fields);
    trigger(app);
    response.status(202).json({ app });
  }

  const router = Router();
  router
    .route("/webhooks/:app")
    .post(receive)
    .all((_request, response) => refuse(response.set("allow", "POST"), { status: 405, error: "Use POST." }));
  router.use("/webhooks", (error: unknown, _request: Request, response: Response, next: NextFunction) =>
    error instanceof URIError ? refuse(response, NO_SUCH_APP) : next(error),
  );
  return router;
}

async function verify(request: Request, ref: SecretRef): Promise<Refusal | undefined> {
  if (Number(request.headers["content-length"]) > MAX_BODY_BYTES) return TOO_LARGE;
  const signature = signatureIn(request.headers);
  if (!signature) return UNSIGNED;
  const secret = await readSecret(ref).catch((error: Error) => error);
  if (secret instanceof Error) return { status: 503, error: "The app's secret cannot be read.", cause: secret.message };

  const { update, isValid } = verifier(signature, secret);
  return new Promise((resolve) => {
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_BODY_BYTES) resolve(TOO_LARGE);
      else update(chunk);
    });
    finished(request).then(
      () => resolve(isValid() ? undefined : BAD_SIGNATURE),
      () => resolve(TRUNCATED),
    );
  });
}

/** Also ends an upload that continues after a refusal. Closing at once could lose the response. */
function limitUploadTime(request: Request): void {
  const { socket } = request;
  const deadline = setTimeout(() => request.complete || socket.destroy(), BODY_DEADLINE_MS).unref();
  request.once("close", () => clearTimeout(deadline));
}

function refuse(response: Response, { status, error }: Refusal): void {
  if (status === TOO_MANY.status) response.set("retry-after", String(RETRY_SECONDS));
  response.status(status).json({ error });
}
