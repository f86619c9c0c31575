import { randomBytes } from "node:crypto";
import { copyFile, readFile, rm, truncate, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { fixture, latest, signal, textAt } from "./fixture.ts";

const bulk = () => randomBytes(100_000);

describe("resolve", () => {
  test("finds HEAD, branches, tags and commits, and a tag beats a branch", async () => {
    const { repo, repository } = await fixture();
    const first = await repo.commit({ a: "1" });
    await repo.tag("light");
    const second = await repo.commit({ a: "2" });
    await repo.tag("both", { annotated: true });
    const third = await repo.commit({ a: "3" });
    await repo.git("push", repo.bare, "HEAD:refs/heads/both", "HEAD:refs/heads/team/é");

    const refs = [undefined, "main", "team/é", "refs/heads/both", "both", "light", second.toUpperCase()];
    const commits = await Promise.all(refs.map((ref) => repository.resolve(ref, { signal })));
    expect(commits).toEqual([third, third, third, third, second, first, second]);
  });

  test("says what is missing", async () => {
    const { repo, repository } = await fixture();
    await expect(repository.resolve(undefined, { signal })).rejects.toThrow("It has no branches yet.");
    const commit = await repo.commit({ a: "1" });
    await expect(repository.resolve("master", { signal })).rejects.toThrow(
      'no branch or tag "master". Its branches: main.',
    );
    await expect(repository.resolve(commit.slice(0, 8), { signal })).rejects.toThrow("all 40 digits");
    await expect(repository.resolve("1".repeat(40), { signal })).rejects.toThrow(/^Commit 1+ is not in http/);
    await expect(repository.tree("../../x", signal)).rejects.toThrow("not a full commit id");
  });

  test("works when the remote's HEAD names a branch that does not exist", async () => {
    const { repo, repository } = await fixture();
    await repo.commit({ a: "1" });
    await repo.git("-C", repo.bare, "symbolic-ref", "HEAD", "refs/heads/master");
    expect(await latest(repository, "a", "main")).toBe("1");
    await expect(repository.resolve(undefined, { signal })).rejects.toThrow("no default branch");
  });

  test("fetches only what changed, also after a restart, and nothing when nothing did", async () => {
    const { server, repo, repository, restart } = await fixture();
    await repo.commit({ history: bulk() });
    await repo.commit({ history: null, bulk: bulk(), a: "0" });
    await latest(repository, "a");
    await latest(repository, "a");
    expect(server.requests.fetches).toBe(1);
    expect(server.requests.bytes).toBeLessThan(110_000);

    server.requests.bytes = 0;
    for (const [text, reader] of [
      ["1", repository],
      ["2", repository],
      ["3", restart().open({ repo: repo.url })],
    ]) {
      await repo.commit({ a: text });
      expect(await latest(reader, "a")).toBe(text);
    }
    expect(server.requests.bytes).toBeLessThan(10_000);
  });

  test("follows force-pushes and rewinds, below the first commit fetched too", async () => {
    const { repo, repository } = await fixture();
    const root = await repo.commit({ a: "root", b: "kept" });
    await repo.commit({ a: "gone", b: null });
    await latest(repository, "a");
    await repo.forcePush(root);
    await repo.commit({ a: "rewritten" });
    expect([await latest(repository, "a"), await latest(repository, "b")]).toEqual(["rewritten", "kept"]);
    await repo.forcePush(root);
    expect(await latest(repository, "a")).toBe("root");
  });

  test("200 apps make one listing and one fetch, however they spell the address", async () => {
    const { server, repo, repositories } = await fixture();
    const commit = await repo.commit({ a: "1" });
    const freshAfter = performance.now();
    const resolve = (url) => repositories.open({ repo: url }).resolve("main", { signal, freshAfter });
    expect(new Set(await Promise.all(Array.from({ length: 199 }, () => resolve(repo.url))))).toEqual(new Set([commit]));
    expect(await resolve(`${repo.url}/`)).toBe(commit);
    expect(server.requests).toMatchObject({ listings: 1, fetches: 1 });
    expect(await resolve(repo.url.replace(/\.git$/, ""))).toBe(commit);
    expect(server.requests.fetches).toBe(1);
  });

  test("a listing that a force-push has overtaken is made again", async () => {
    const { repo, repository } = await fixture();
    const root = await repo.commit({ a: "root" });
    await repo.tag("v1");
    await repo.commit({ a: "gone" });
    const freshAfter = performance.now();
    await repository.resolve("v1", { signal, freshAfter });
    await repo.forcePush(root);
    const rewritten = await repo.commit({ a: "rewritten" });
    expect(await repository.resolve("main", { signal, freshAfter })).toBe(rewritten);
  });
});

describe("trees", () => {
  test("a large pack, which a worker indexes, is read and built on like any other", async () => {
    const { server, repo, repository } = await fixture();
    await repo.commit({ a: "0" });
    const content = randomBytes(1_100_000);
    await repo.commit({ content, a: "1" });
    const tree = await repository.tree(await repository.resolve("main", { signal }), signal);
    expect(content.equals(await tree.read("content"))).toBe(true);
    server.requests.bytes = 0;
    await repo.commit({ a: "2" });
    expect(await latest(repository, "a", "main")).toBe("2");
    expect(server.requests.bytes).toBeLessThan(10_000);
  });

  test("entries have types and ids, and links are not followed", async () => {
    const { repo, repository } = await fixture();
    const odd = 'a\\b "ü"\n.yaml';
    await repo.commit({ [`same/${odd}`]: "x", "other/a": "1", link: { link: "same" }, empty: "" });
    const before = await repository.tree(await repository.resolve("main", { signal }), signal);
    await repo.commit({ "other/a": "2" });
    const after = await repository.tree(await repository.resolve("main", { signal }), signal);

    expect((await after.list("")).map(({ name, type }) => `${type} ${name}`)).toEqual([
      "file empty",
      "link link",
      "folder other",
      "folder same",
    ]);
    expect(await after.list("other")).toEqual([
      { name: "a", type: "file", id: await repo.git("rev-parse", "HEAD:other/a") },
    ]);
    expect(await after.list("same")).toBe(await before.list("same"));
    expect(await Promise.all(["link", "empty", "none"].map(after.list))).toEqual([undefined, undefined, undefined]);
    expect((await Promise.all([`same/${odd}`, "link", "empty"].map(after.read))).map(String)).toEqual([
      "x",
      "same",
      "",
    ]);
    await expect(after.read(`link/${odd}`)).rejects.toThrow("has no file");
  });

  test("an earlier commit is fetched by id, and one that is gone is reported", async () => {
    const { repo, repository } = await fixture();
    const first = await repo.commit({ a: "1" }, "Add a\n\nWith a body.");
    const gone = await repo.commit({ a: "2" });
    await repo.forcePush(first);
    await repo.commit({ a: "3" });
    expect(await latest(repository, "a")).toBe("3");
    expect(await textAt(repository, first, "a")).toBe("1");
    expect(await repository.subjectOf(first, signal)).toBe("Add a");
    await expect(repository.tree(gone, signal)).rejects.toThrow("A force-push may have removed it.");
    await repo.commit({ a: "4" });
    expect(await latest(repository, "a")).toBe("4");
  });

  test("contains deepens the mirror, and tells an ancestor from another branch's commit", async () => {
    const { server, repo, repository } = await fixture();
    const root = await repo.commit({ a: "root" });
    const side = await repo.commit({ a: "side" });
    await repo.tag("side");
    await repo.forcePush(root);
    await repo.git("-c", "alias.many=!for i in $(seq 55); do git commit -q --allow-empty -m $i; done", "many");
    const near = await repo.commit({ a: "near" });
    const tip = await repo.commit({ a: "tip" });
    await Promise.all([latest(repository, "a", "main"), latest(repository, "a", "side")]);

    for (const ancestor of [tip, near, root]) expect(await repository.contains(tip, ancestor, signal)).toBe(true);
    const { fetches } = server.requests;
    for (const other of [side, "1".repeat(40), "main"])
      expect(await repository.contains(tip, other, signal)).toBe(false);
    expect(await repository.contains(near, tip, signal)).toBe(false);
    expect(server.requests.fetches).toBe(fetches);
    expect(await textAt(repository, root, "a")).toBe("root");
  });
});

describe("merging packs", () => {
  test("keeps their number down and every commit readable, by git too", async () => {
    const { server, repo, repository, cached, reclones } = await fixture();
    const text = bulk().toString("hex").slice(0, 2000);
    const commits = [];
    for (let push = 0; push < 34; push++) {
      // Two similar files, so that each pack holds a delta.
      commits.push(await repo.commit({ a: `${text}a${push}`, b: `${text}b${push}` }));
      await repository.resolve("main", { signal });
    }
    await server.stop();
    const indexes = await cached(/\.idx$/);
    expect(indexes.length).toBeLessThan(8);
    expect(await cached(/\.(pack|partial)$/)).toHaveLength(indexes.length);
    await repo.git("verify-pack", ...indexes);
    for (const [push, commit] of commits.entries()) {
      expect(await textAt(repository, commit, "a")).toBe(`${text}a${push}`);
      expect(await textAt(repository, commit, "b")).toBe(`${text}b${push}`);
    }
    expect(reclones).toEqual([]);
  });

  test.for(["holds objects twice", "is cut short", "is lost"])("goes on when a pack %s", async (fault) => {
    const { repo, repository, cached } = await fixture();
    for (let push = 0; push < 18; push++) {
      await repo.commit({ a: String(push % 3), b: "stays" });
      expect(await latest(repository, "a")).toBe(String(push % 3));
      const [pack] = push === 15 ? await cached(/\.pack$/) : [];
      if (pack && fault === "is cut short") await truncate(pack, 40);
      if (pack && fault === "is lost") await rm(pack);
    }
    expect(await latest(repository, "b")).toBe("stays");
    const clones = (await cached(/\.idx$/)).map(dirname).sort();
    expect(clones.filter((clone) => clone === clones.at(-1)).length).toBeLessThan(8);
  });
});

describe("healing", () => {
  const overwrite = (files, change) =>
    Promise.all(files.map(async (file) => writeFile(file, change(await readFile(file)))));
  const damages = {
    "a wiped cache": ({ cacheDir }) => rm(cacheDir, { recursive: true }),
    "a changed byte": async ({ cached }) =>
      overwrite(await cached(/\.pack$/), (bytes) => bytes.fill(7, 50_000, 50_010)),
    "cut packs": async ({ cached }) => overwrite(await cached(/\.pack$/), (bytes) => bytes.subarray(0, 40)),
    "lost packs": async ({ cached }) => Promise.all((await cached(/\.pack$/)).map((file) => rm(file))),
    "garbage everywhere": async ({ cached }) =>
      overwrite(await cached(/(\.pack|\.idx|shallow|HEAD|tip-\w+)$/), () => "garbage"),
    "garbage in the shallow list": async ({ cached }) => overwrite(await cached(/shallow$/), () => "garbage"),
  };

  test.for(Object.keys(damages))("a reader, the next push and a restart all survive %s", async (name) => {
    const context = await fixture();
    const { repo, repository, restart } = context;
    const content = bulk();
    await repo.commit({ bulk: content, a: "1" });
    const tree = await repository.tree(await repository.resolve("main", { signal }), signal);
    await damages[name](context);
    expect(content.equals(await tree.read("bulk"))).toBe(true);

    for (const [text, reader] of [
      ["2", repository],
      ["3", undefined],
    ]) {
      await damages[name](context);
      await repo.commit({ a: text });
      const next = reader ?? restart().open({ repo: repo.url });
      expect(await latest(next, "a")).toBe(text);
      expect(await latest(next, "bulk")).toBe(content.toString());
    }
  });

  test("an overgrown mirror is cloned again, but not at the cost of its readers", async () => {
    const { server, repo, repository, cached, reclones } = await fixture();
    await repo.commit({ a: "1" });
    const tree = await repository.tree(await repository.resolve("main", { signal }), signal);
    const [pack] = await cached(/\.pack$/);
    for (let copy = 0; copy < 101; copy++) await copyFile(pack, pack.replace(/\.pack$/, `${copy}.pack`));
    await repo.commit({ a: "2" });
    server.cutNextPack();
    await expect(latest(repository, "a")).rejects.toThrow("the connection was cut");
    expect(await latest(repository, "a")).toBe("2");
    expect(reclones).toEqual([expect.stringContaining("102 packs")]);
    await server.stop();
    expect(String(await tree.read("a"))).toBe("1");
  });

  test("a cut pack and a stopped server fail with their cause, and cost no new clone", async () => {
    const { server, repo, repository, reclones } = await fixture();
    const first = await repo.commit({ a: "1" });
    await latest(repository, "a");
    await repo.commit({ a: "2", bulk: bulk() });
    server.cutNextPack();
    await expect(latest(repository, "a")).rejects.toThrow(`Cannot fetch from ${repo.url}: the connection was cut.`);
    await server.stop();
    await expect(latest(repository, "a")).rejects.toThrow(`Cannot read ${repo.url}: the connection was refused.`);
    expect(await textAt(repository, first, "a")).toBe("1");
    await server.start();
    expect(await latest(repository, "a")).toBe("2");
    expect(reclones).toEqual([]);
  });

  test("history is found although a kill left the mirror believing that it had it", async () => {
    const { repo, repository, cached, reclones } = await fixture();
    const root = await repo.commit({ a: "1" });
    await repo.commit({ a: "2" });
    const tip = await repo.commit({ a: "3" });
    await latest(repository, "a");
    await rm((await cached(/shallow$/))[0]);
    expect(await repository.contains(tip, root, signal)).toBe(true);
    expect(reclones).toEqual(["Its history has a gap."]);
  });

  test("a cache folder that cannot be written is named", async () => {
    const { repo, repository, cacheDir } = await fixture();
    await repo.commit({ a: "1" });
    await writeFile(`${cacheDir}/git`, "");
    await expect(latest(repository, "a")).rejects.toThrow(`Cannot mirror ${repo.url} in ${cacheDir}`);
  });
});
