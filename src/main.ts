#!/usr/bin/env node
import { fileURLToPath } from "node:url";
import { loadBundle } from "./bundle.ts";

// A reader such as `head` may close the pipe early. The command still finishes, so a deploy is not left half done.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const args = process.argv.slice(2);
// The bundle starts sooner, and holds every command but the service.
const program = args.includes("serve")
  ? await import("./cli/program.ts")
  : (loadBundle(fileURLToPath(new URL("commands.cjs", import.meta.url))) as typeof import("./cli/program.ts"));
await program.runProgram(args);

// Exit once the output is flushed, without waiting for idle connections.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
process.exit();
