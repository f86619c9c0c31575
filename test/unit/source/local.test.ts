import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fixture, latest, signal } from "./fixture.ts";

test("bare, working, linked and borrowing repositories are read, and only what is committed", async () => {
  const { server, repo, repositories } = await fixture();
  await repo.commit({ a: "1" });
  await repo.tag("v1", { annotated: true });
  await repo.commit({ a: "2" });
  const [linked, borrower] = [join(server.root, "linked tree"), join(server.root, "borrower")];
  await repo.git("worktree", "add", "--detach", linked, "v1");
  await repo.git("clone", "--shared", repo.bare, borrower);
  await writeFile(join(repo.work, "a"), "not committed");

  const read = (place, ref?) => latest(repositories.open({ repo: place }), "a", ref);
  for (const place of [repo.bare, repo.work, join(repo.work, ".git"), borrower]) expect(await read(place)).toBe("2");
  expect(await read(pathToFileURL(linked).href)).toBe("1");
  expect([await read(linked, "main"), await read(repo.bare, "v1")]).toEqual(["2", "1"]);
  await expect(read(repo.bare, "nope")).rejects.toThrow("Its branches: main.");
  await expect(read(repo.bare, "../config")).rejects.toThrow("not a valid name");
  await expect(read(server.root)).rejects.toThrow("is not the top of a git repository");
  await expect(read(join(server.root, "none"))).rejects.toThrow("does not exist");
});

test("history is walked, and subjects are read", async () => {
  const { repo, repositories } = await fixture();
  const [first, second] = [await repo.commit({ a: "1" }), await repo.commit({ a: "2" }, "Über\nalles")];
  const repository = repositories.open({ repo: repo.bare });
  expect(await repository.contains(second, first, signal)).toBe(true);
  expect(await repository.contains(first, second, signal)).toBe(false);
  expect(await repository.subjectOf(second, signal)).toBe("Über alles");
});

test("a SHA-256 repository is refused by name", async () => {
  const { server, repo, repositories } = await fixture();
  await repo.git("init", "--bare", "--object-format=sha256", join(server.root, "new.git"));
  await expect(latest(repositories.open({ repo: join(server.root, "new.git") }), "a")).rejects.toThrow("sha256 format");
  await expect(latest(repositories.open({ repo: `${server.url}/new.git` }), "a")).rejects.toThrow(
    /SHA-256|no branches/,
  );
});

test("files read the same loose and in every kind of pack, by a tree opened before the repack", async () => {
  const { repo, repositories } = await fixture();
  const base = Buffer.from(
    fc.sample(fc.uint8Array({ minLength: 150_000, maxLength: 150_000 }), { seed: 1, numRuns: 1 })[0],
  );
  const edits = fc.sample(fc.tuple(fc.nat(base.length), fc.nat(3000), fc.uint8Array({ maxLength: 400, size: "max" })), {
    seed: 2,
    numRuns: 30,
  });
  const files = { empty: Buffer.alloc(0), zeros: Buffer.alloc(300_000) };
  edits.reduce((last, [at, cut, added], number) => {
    files[`f${number}`] = Buffer.concat([last.subarray(0, at), added, last.subarray(at + cut)]);
    return files[`f${number}`];
  }, base);
  const commit = await repo.commit(files);
  const repository = repositories.open({ repo: repo.work });
  const tree = await repository.tree(commit, signal);

  for (const step of [
    "status",
    "gc --prune=now",
    "-c repack.useDeltaBaseOffset=false repack -adf",
    "-c pack.compression=0 repack -adF",
  ]) {
    await repo.git(...step.split(" "));
    for (const [name, content] of Object.entries(files))
      expect(content.equals(await tree.read(name)), `${name} after ${step}`).toBe(true);
    expect(await repository.resolve("main", { signal })).toBe(commit);
  }
});
