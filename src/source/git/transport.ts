import { abortable, onAbort } from "../../lib/async.ts";
import { messageOf, systemCodeOf } from "../../lib/errors.ts";
import { GitError } from "./errors.ts";

/** Makes the requests of git's upload-pack protocol. It buffers responses, so no partial one reaches the mirror. */
export interface Transport {
  /** Returns the refs and capabilities, framed as over HTTP. */
  advertise(exchange: Exchange): Promise<Buffer>;
  uploadPack(request: Buffer, exchange: Exchange): Promise<Buffer>;
}

export interface Exchange {
  readonly signal: AbortSignal;
  /** Reads a whole response, within the limits on size and silence. */
  collect(stream: AsyncIterable<Buffer>): Promise<Buffer>;
}

export interface Limits {
  readonly signal: AbortSignal;
  readonly silenceMs: number;
  readonly totalMs: number;
  readonly bytes: number;
}

export const SERVICE_HEADER = "001e# service=git-upload-pack\n0000";

const NETWORK_ERRORS: Readonly<Record<string, string>> = {
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: "the connection was cut",
  EPIPE: "the connection was cut",
  ENOTFOUND: "the host name is not known",
  EAI_AGAIN: "the host name could not be looked up",
  EHOSTUNREACH: "the host cannot be reached",
  ENETUNREACH: "the network cannot be reached",
  ETIMEDOUT: "the connection timed out",
  EPROTO: "the server does not speak TLS",
};

export async function withinLimits(limits: Limits, run: (exchange: Exchange) => Promise<Buffer>): Promise<Buffer> {
  limits.signal.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const stop = (cause: string): void => controller.abort(new GitError(cause));
  const silence = setTimeout(stop, limits.silenceMs, `the server was silent for ${limits.silenceMs / 1000} s`);
  const total = setTimeout(stop, limits.totalMs, `the server took more than ${limits.totalMs / 1000} s`);
  const stopListening = onAbort(limits.signal, () => stop("millrace is stopping"));

  async function collect(stream: AsyncIterable<Buffer>): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of stream) {
      silence.refresh();
      size += chunk.length;
      if (size > limits.bytes) throw new GitError(`the answer is larger than the limit of ${limits.bytes >> 20} MiB`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  try {
    return await abortable(run({ signal, collect }), signal);
  } catch (error) {
    throw error instanceof GitError ? error : new GitError(describeNetworkError(error), "git-failed", { cause: error });
  } finally {
    clearTimeout(silence);
    clearTimeout(total);
    stopListening();
  }
}

function describeNetworkError(error: unknown): string {
  const code = systemCodeOf(error) ?? "";
  if (/CERT|SIGNATURE/.test(code)) return `its certificate is not trusted (${messageOf(error)}); see auth.ca`;
  return NETWORK_ERRORS[code] ?? messageOf(error);
}
