import { GitError } from "./git-error.ts";
import type { ObjectStore } from "./object-store.ts";
import type { CommitSummary } from "./repository.ts";

/** The commit that an id stands for, through any annotated tags. */
export async function peel(store: ObjectStore, id: string): Promise<string | undefined> {
  const object = await store.find(id);
  if (!object) return undefined;
  if (object.type === "commit") return id;
  const [target] = object.type === "tag" ? idsIn(object.content, "object") : [];
  if (!target) throw new GitError(`${id} is a ${object.type} in git, not a commit.`);
  return peel(store, target);
}

export async function rootOf(store: ObjectStore, commit: string): Promise<string> {
  const [tree] = idsIn(await store.read(commit, "commit"), "tree");
  if (!tree) throw new GitError(`Commit ${commit} has no tree.`);
  return tree;
}

export async function summarize(store: ObjectStore, commit: string): Promise<CommitSummary> {
  const [head = "", firstParagraph = ""] = (await store.read(commit, "commit")).toString().split(/\r?\n\r?\n/);
  return {
    subject: firstParagraph.replace(/[\s\p{Cc}]+/gu, " ").trim(),
    author:
      /^author ([^<\n]*)/m
        .exec(head)?.[1]
        ?.replace(/\p{Cc}/gu, " ")
        .trim() ?? "",
    time: new Date(Number(/^committer .*> (\d{1,12}) /m.exec(head)?.[1] ?? 0) * 1000),
  };
}

/** Whether `commit` is `tip` or an ancestor. Undefined when the history at hand is too shallow to tell. */
export async function reaches(
  store: ObjectStore,
  tip: string,
  commit: string,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const seen = new Set([tip]);
  let complete = true;
  for (const id of seen) {
    if (seen.has(commit)) return true;
    signal.throwIfAborted();
    const object = await store.find(id);
    if (!object) complete = false;
    else for (const parent of idsIn(object.content, "parent")) seen.add(parent);
  }
  return complete ? false : undefined;
}

function idsIn(content: Buffer, header: string): readonly string[] {
  const [head = ""] = content.toString("latin1").split("\n\n", 1);
  return head.split("\n").flatMap((line) => (line.startsWith(`${header} `) ? [line.slice(header.length + 1)] : []));
}
