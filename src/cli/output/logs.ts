import { once } from "node:events";
import { type Command, InvalidArgumentError } from "commander";
import { CodedError } from "../../lib/errors.ts";
import type { LogChoice, LogLine, LogSink } from "../../runs/logs/pod-logs.ts";
import { colors, outputOption, printable, printProgress } from "./terminal.ts";

export interface LogOptions extends LogChoice {
  readonly timestamps?: boolean;
  readonly prefix: boolean;
  readonly output: string;
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: it finds colour codes
const COLOUR = /(\x1b\[[\d;]*m)/;

export function withLogOptions(command: Command): Command {
  return command
    .option("-f, --follow", "keep printing new lines")
    .option("--tail <lines>", "start with this many lines of each container (default: all)", parseTail)
    .option("-c, --container <name>", "only this container")
    .option("--timestamps", "start each line with its time")
    .option("--no-prefix", "leave out where each line comes from")
    .addOption(outputOption());
}

export function logPrinter(
  { timestamps, prefix, output }: LogOptions,
  labelOf = ({ pod, container }: LogLine): string => `${pod}/${container}`,
): LogSink {
  const format = (line: LogLine): string => {
    if (output === "json") return JSON.stringify(line);
    const label = prefix ? `${colors.cyan(`[${printable(labelOf(line))}]`)} ` : "";
    return `${label}${timestamps ? `${line.time} ` : ""}${process.stdout.isTTY ? forTerminal(line.text) : line.text}`;
  };
  let drained: Promise<void> | undefined;
  const untilDrained = async (): Promise<void> => {
    // A reader such as `head` may have closed the pipe.
    const isOpen = !process.stdout.errored && (await once(process.stdout, "drain").catch(() => false));
    if (!isOpen) throw new CodedError("interrupted", "The output was closed.");
    drained = undefined;
  };
  return {
    line: (line) => (process.stdout.write(`${format(line)}\n`) ? undefined : (drained ??= untilDrained())),
    notice: (text) => printProgress(printable(text)),
  };
}

/** Keeps colour codes, and replaces all other control characters. */
function forTerminal(text: string): string {
  const parts = text.replace(/\r$/, "").split(COLOUR);
  return (
    parts.map((part, index) => (index % 2 ? part : printable(part))).join("") + (parts.length > 1 ? "\x1b[0m" : "")
  );
}

/** As in kubectl, -1 means all lines. */
function parseTail(text: string): number {
  if (!/^(-1|\d{1,9})$/.test(text)) throw new InvalidArgumentError("Give a number of lines.");
  return Number(text);
}
