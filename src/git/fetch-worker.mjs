// Replays a fetch whose answers are already in memory. JavaScript, because a worker thread loads no TypeScript.
import fs from "node:fs";
import { workerData } from "node:worker_threads";
import git from "isomorphic-git";

const { options, response, advertisement, answer } = workerData;

await git.fetch({
  ...options,
  fs,
  http: { request: async ({ body }) => ({ ...response, body: [body ? answer : advertisement] }) },
});
