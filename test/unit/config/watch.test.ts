import { mkdir, mkdtemp, rename, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../../src/config/load.ts";
import { watchConfig } from "../../../src/config/watch.ts";

const config = (name) => `apps: [{name: ${name}, repo: /r, namespace: n}]\n`;

test("follows link swaps, renames and edits, and reports each bad version once", async () => {
  const folder = await mkdtemp(join(tmpdir(), "millrace-watch-"));
  const file = join(folder, "config.yaml");
  const stop = new AbortController();
  onTestFinished(() => rm(folder, { recursive: true }).finally(() => stop.abort()));

  async function mountAsKubelet(name) {
    await mkdir(join(folder, name));
    await writeFile(join(folder, name, "config.yaml"), config(name));
    await symlink(name, join(folder, "..next"));
    await rename(join(folder, "..next"), join(folder, "..data"));
  }
  async function saveAsEditor(text) {
    await writeFile(`${file}~`, text);
    await rename(`${file}~`, file);
  }
  await mountAsKubelet("first");
  await symlink("..data/config.yaml", file);

  const events = [];
  watchConfig(file, {
    current: await loadConfig(file),
    onChange: ({ apps }) => events.push(apps[0].name),
    onError: ({ message }) => events.push(/is empty|has no value|does not exist/.exec(message)?.[0]),
    signal: stop.signal,
    pollMs: 10,
  });
  const steps = {
    swapped: () => mountAsKubelet("swapped"),
    renamed: () => saveAsEditor(config("renamed")),
    "is empty": () => writeFile(file, ""),
    edited: () => writeFile(file, config("edited")),
    "has no value": () => saveAsEditor("apps:\n"),
    "does not exist": () => rm(file),
    back: () => saveAsEditor(config("back")),
  };
  for (const [event, step] of Object.entries(steps)) {
    await step();
    await expect.poll(() => events.at(-1), { timeout: 20_000 }).toBe(event);
  }
  expect(events).toEqual(Object.keys(steps));
});
