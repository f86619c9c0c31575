#!/usr/bin/env node
import { runProgram } from "./cli/program.ts";

// A reader such as `head` may close the pipe early. The command still finishes, so a deploy is not left half done.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

await runProgram(process.argv.slice(2));

// Exit once the output is flushed, without waiting for idle connections.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
process.exit();
