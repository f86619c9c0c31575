import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { debugError, setDebugSink } from "../lib/debug.ts";
import { hasCode, messageOf } from "../lib/errors.ts";
import { printable, printDebug, printProgress } from "./output/terminal.ts";

type Load = () => Promise<{ define(command: Command): void }>;

const COMMANDS: readonly (readonly [name: string, summary: string, load: Load])[] = [
  ["serve", "keep each configured app equal to its git ref", () => import("./commands/serve.ts")],
  ["check", "check files, with no cluster and no network", () => import("./commands/check.ts")],
  ["render", "print the objects that files stand for", () => import("./commands/render.ts")],
  ["plan", "show what a deploy would change and affect", () => import("./commands/plan.ts")],
  ["deploy", "plan, confirm, apply and wait", () => import("./commands/deploy.ts")],
  ["list", "list apps", () => import("./commands/list.ts")],
  ["inspect", "show an app's state and its objects", () => import("./commands/inspect.ts")],
  ["history", "show an app's last syncs", () => import("./commands/history.ts")],
  ["logs", "print the logs of an app's pods", () => import("./commands/logs.ts")],
  ["delete", "delete an app and its objects", () => import("./commands/delete.ts")],
  ["sync", "ask the service to sync an app now", () => import("./commands/sync.ts")],
  ["pause", "stop the service from changing an app", () => import("./commands/pause.ts")],
  ["resume", "end a pause or a rollback", () => import("./commands/resume.ts")],
  ["rollback", "pin an app to a commit that synced earlier", () => import("./commands/rollback.ts")],
  ["run", "launch, follow and approve runs", () => import("./commands/run/run.ts")],
  ["awx", "convert and copy AWX definitions", () => import("./commands/awx/awx.ts")],
];

let isDebugging = false;

/** Runs one command line and sets the exit status. */
export async function runProgram(args: readonly string[]): Promise<void> {
  try {
    const program = await createProgram(args);
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) {
      printProgress(`millrace: ${printable(messageOf(error))}`);
      // `serve` sends debug lines to its log, but the causes of a fatal error belong with its message.
      setDebugSink(isDebugging ? printDebug : undefined);
      debugError("the command failed", error);
    }
    process.exitCode = exitStatusOf(error);
  }
}

async function createProgram(args: readonly string[]): Promise<Command> {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("millrace")
    .description("GitOps for Argo Workflows and AWX workflow definitions")
    .version(version)
    .enablePositionalOptions()
    .showHelpAfterError("Add --help for usage.")
    .exitOverride();
  addDebugOption(program);
  const [first, second] = args.filter((arg) => arg !== "--debug");
  for (const [name, summary, load] of COMMANDS) {
    const command = program.command(name).description(summary).summary(summary);
    // Only the command in use is loaded, which keeps start-up light.
    if (name !== (first === "help" ? second : first)) continue;
    (await load()).define(command);
    addDebugOption(command);
  }
  return program;
}

/** Each command parses only the flags that follow its own name, so every level needs the option. */
function addDebugOption(command: Command): void {
  command.option("--debug", "show each request, and the causes of a failure").on("option:debug", () => {
    isDebugging = true;
    setDebugSink(printDebug);
  });
  command.commands.forEach(addDebugOption);
}

function exitStatusOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (hasCode(error, "usage")) return 2;
  return hasCode(error, "interrupted") ? 130 : 1;
}
