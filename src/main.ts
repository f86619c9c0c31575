#!/usr/bin/env node
import { fileURLToPath } from "node:url";
import { loadBundle } from "./bundle.ts";

// A reader such as `head` may close the pipe early. The command still finishes, so a deploy is not left half done.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const args = process.argv.slice(2);
// Only the larger bundle holds the service. It can run any other command too.
const bundle = fileURLToPath(new URL(args.includes("serve") ? "service.cjs" : "commands.cjs", import.meta.url));
await (loadBundle(bundle) as typeof import("./cli/program.ts")).runProgram(args);

// Exit once the output is flushed, without waiting for idle connections.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
process.exit();
