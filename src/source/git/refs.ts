import { GitError } from "./errors.ts";

export function isObjectId(text: string): boolean {
  return /^[\da-f]{40}$/.test(text);
}

/** Validates an id, because ids come from records that others can edit, and end up in paths and requests. */
export function requireObjectId(text: string): string {
  if (!isObjectId(text)) throw new GitError(`${JSON.stringify(text.slice(0, 80))} is not a full commit id.`);
  return text;
}

/** Applies the rules of `git check-ref-format`. */
export function isRefName(ref: string): boolean {
  return !/^$|[\p{Cc} ~^:?*[\\]|\.\.|@\{|\/\/|(^|\/)\.|^\/|[/.]$|\.lock(\/|$)/u.test(ref);
}

/** Returns the full names that a ref may mean, in git's order: a tag wins over a branch. */
export function fullNames(ref: string | undefined): readonly string[] {
  if (ref === undefined || ref === "HEAD") return ["HEAD"];
  if (!isRefName(ref)) throw new GitError(`${JSON.stringify(ref)} is not a valid name for a branch or tag.`);
  return ref.startsWith("refs/") ? [ref] : ["", "tags/", "heads/", "remotes/"].map((group) => `refs/${group}${ref}`);
}

export function unknownRef(label: string, ref: string | undefined, branches: readonly string[]): GitError {
  const some = `${branches.slice(0, 8).join(", ")}${branches.length > 8 ? " and more" : ""}`;
  const choices = branches.length > 0 ? `Its branches: ${some}.` : "It has no branches yet.";
  if (ref === undefined || ref === "HEAD") {
    return new GitError(`${label} has no default branch: push to it, or set ref. ${choices}`);
  }
  const advice = /^[\da-f]{7,39}$/i.test(ref) ? "To name a commit, write all 40 digits of its id." : choices;
  return new GitError(`${label} has no branch or tag "${ref}". ${advice}`);
}

export function missingCommit(label: string, commit: string): GitError {
  return new GitError(`Commit ${commit} is not in ${label}. A force-push may have removed it.`);
}
