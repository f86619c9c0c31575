// Replays a fetch whose responses come on standard input. It is JavaScript so that it also runs from src/.
import fs from "node:fs";
import { buffer } from "node:stream/consumers";
import { deserialize } from "node:v8";
import git from "isomorphic-git";

const { options, response, advertisement, answer } = deserialize(await buffer(process.stdin));
const http = { request: async ({ body }) => ({ ...response, body: [body ? answer : advertisement] }) };

try {
  await git.fetch({ ...options, fs, http });
} catch (error) {
  process.stdout.write(error.message);
  process.exitCode = 1;
}
