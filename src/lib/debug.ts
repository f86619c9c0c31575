import { readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { CodedError } from "./errors.ts";
import { textAt } from "./fields.ts";

type DebugSink = (message: string, fields: Record<string, unknown>) => void;

export interface TraceOutcome {
  /** The HTTP status or the exit status. */
  status?: number | string;
  error?: string;
}

const MAX_MESSAGE_LENGTH = 2000;

let sink: DebugSink | undefined;

/** Sends the debug lines of the whole process to `next`. Without a sink, they are dropped. */
export function setDebugSink(next: DebugSink | undefined): void {
  sink = next;
}

/** Writes one line, if debugging is on. Never pass a header, a body, a token or a URL that may hold a secret. */
export function debug(message: string, fields: Record<string, unknown> = {}): void {
  sink?.(message, fields);
}

/** Logs an error that is handled rather than thrown, with its causes. It costs nothing while debugging is off. */
export function debugError(message: string, error: unknown, fields: Record<string, unknown> = {}): void {
  sink?.(message, { ...fields, causes: describeCauses(error) });
}

/**
 * Runs a request or a program, and then logs `fields` with its duration. The work adds its status to the fields.
 * If it fails without one, the line has the error's code, because a message may quote what was sent.
 */
export async function traced<Result>(
  message: string,
  fields: Record<string, unknown>,
  work: (outcome: TraceOutcome) => Promise<Result>,
): Promise<Result> {
  const outcome: TraceOutcome = {};
  const startedAt = performance.now();
  try {
    return await work(outcome);
  } catch (error) {
    if (outcome.status === undefined) outcome.error = innermostCode(error) ?? "failed";
    throw error;
  } finally {
    sink?.(message, { ...fields, ...outcome, ms: Math.round(performance.now() - startedAt) });
  }
}

function innermostCode(error: unknown): string | undefined {
  return error instanceof Error ? (innermostCode(error.cause) ?? textAt(error, "code")) : undefined;
}

/** Returns lines that show an error and then each of its causes, with their codes and stacks. */
function describeCauses(error: unknown, seen = new Set<unknown>()): string[] {
  if (!(error instanceof Error)) return [`a value of type ${typeof error}`];
  if (seen.has(error)) return ["an error that is shown above"];
  seen.add(error);
  const describeInner = (label: string, inner: unknown): string[] =>
    describeCauses(inner, seen).map((line, index) => (index === 0 ? `${label}: ${line}` : line));
  const parts: unknown[] = error instanceof AggregateError ? error.errors : [];
  const code = textAt(error, "code");
  return [
    // The bundler adds an underscore or a number to the names of some classes.
    `${error.constructor.name.replace(/^_|\d+$/g, "")}${code ? ` [${code}]` : ""}: ${safeMessage(error)}`,
    ...stackFrames(error).map((frame) => frame.replace(/(file:\/\/.+\.js):(\d+):(\d+)/, sourceLine)),
    ...parts
      .flatMap((part, index) => describeInner(`Error ${index + 1} of ${parts.length}`, part))
      .map((line) => `  ${line}`),
    ...(error.cause === undefined ? [] : describeInner("Caused by", error.cause)),
  ];
}

/** The parsers of JSON and YAML quote their input, and a URL may hold a password. */
function safeMessage(error: Error): string {
  const mayQuoteSecret = error instanceof CodedError ? error.mayQuoteSecret : /^(SyntaxError|YAML)/.test(error.name);
  if (mayQuoteSecret) return "(not shown, because it may quote a secret)";
  return error.message.replace(/:\/\/\S*@/g, "://").slice(0, MAX_MESSAGE_LENGTH);
}

/** A stack starts with the message, whose own lines may look like frames. */
function stackFrames({ stack = "", message }: Error): string[] {
  const lines = stack.replace(message, "").split("\n");
  return lines.filter((line) => line.startsWith("    at "));
}

const sourceMaps = new Map<string, SourceMap>();

/** Translates a position in the bundle to one in src/. A map is read only when debugging first needs it. */
function sourceLine(position: string, url: string, line: string, column: string): string {
  try {
    const map = sourceMaps.get(url) ?? new SourceMap(JSON.parse(readFileSync(new URL(`${url}.map`), "utf8")));
    sourceMaps.set(url, map);
    const entry = map.findEntry(Number(line) - 1, Number(column) - 1);
    if (!("originalSource" in entry)) return position;
    return `${entry.originalSource.replace(/^(\.\.\/)+/, "")}:${entry.originalLine + 1}`;
  } catch {
    // Packages that are not bundled have no map.
    return position;
  }
}
