import type { CommitStatusTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import { CodedError } from "../lib/errors.ts";
import { parseAddress } from "../source/git/address.ts";
import type { AppEvent } from "./event.ts";
import type { Notice, Post } from "./post.ts";
import { briefOf, truncate } from "./text.ts";

const MAX_GITHUB_DESCRIPTION = 140;
const MAX_GITLAB_FIELD = 255;
const UID_LENGTH = 8;

/** Returns nothing if the event has no commit, as when git is down, or is about only a part of a run. */
export async function commitStatusPosts(target: CommitStatusTarget, notice: Notice, repo: string): Promise<Post[]> {
  const { event, link } = notice;
  if (!/^[0-9a-f]{40}$/.test(event.revision ?? "") || "step" in event || "node" in event) return [];
  const { apiUrl, repository } = findApi(target, repo);
  const token = (await readSecret(target.token)).trim();
  const common = { description: descriptionOf(event), target_url: link };
  if (target.type === "gitlab") {
    const state = { pending: "running", success: "success", failure: "failed" }[stateOf(event)];
    const fitting = link && link.length <= MAX_GITLAB_FIELD ? link : undefined;
    return contextsOf(target, notice).map((name) => ({
      url: `${apiUrl}/projects/${encodeURIComponent(repository)}/statuses/${event.revision}`,
      isUrlPublic: true,
      headers: { "PRIVATE-TOKEN": token },
      body: JSON.stringify({ ...common, state, name, target_url: fitting }),
    }));
  }
  const github = { Accept: "application/vnd.github+json", "X-GitHub-Api-Version": "2022-11-28" };
  return contextsOf(target, notice).map((context) => ({
    url: `${apiUrl}/repos/${repository}/statuses/${event.revision}`,
    isUrlPublic: true,
    headers:
      target.type === "github" ? { ...github, Authorization: `Bearer ${token}` } : { Authorization: `token ${token}` },
    body: JSON.stringify({ ...common, state: stateOf(event), context }),
  }));
}

/**
 * Returns the names of the statuses. One is this app's alone, in any cluster. The plain one is shared by all apps of
 * the name, so it is set only where a branch's protection may require it.
 */
function contextsOf({ plainContext }: CommitStatusTarget, { event, sender }: Notice): string[] {
  const plain = `millrace/${event.app.name}${"run" in event ? `/${event.run.template}` : ""}`;
  if (!sender) return [plain];
  const cluster = sender.cluster ?? sender.recordUid?.slice(0, UID_LENGTH);
  const place = ` (${[cluster, event.app.namespace].filter(Boolean).join("/")})`;
  const own = truncate(plain, MAX_GITLAB_FIELD - place.length) + place;
  return (plainContext ?? sender.hadPlainContext) ? [own, plain] : [own];
}

/** Derives the host's API URL and the repository's name from its address, and throws if it cannot. */
export function findApi(target: CommitStatusTarget, repo: string): { apiUrl: string; repository: string } {
  const address = parseAddress(repo);
  const home = address.kind === "local" ? undefined : new URL(address.identity);
  const origin =
    address.kind === "http" ? home?.origin : home && `https://${home.hostname.replace(/^(alt)?ssh\./, "")}`;
  const segments = home?.pathname.split("/").filter(Boolean) ?? [];
  // Only GitLab nests groups. Elsewhere, what comes before the owner is the folder that the host is served from.
  const folder = target.type === "gitlab" ? [] : segments.splice(0, segments.length - 2);
  const base = origin && [origin, ...(address.kind === "http" ? folder : [])].join("/");
  const apiUrl = target.apiUrl?.replace(/\/+$/, "") ?? (base && defaultApiUrl(target.type, base));
  const repository = target.repository ?? (segments.length >= 2 ? segments.join("/") : undefined);
  if (apiUrl && repository) return { apiUrl, repository };
  throw new CodedError(
    "unknown-api",
    `The app's repo does not tell the ${apiUrl ? "repository" : "apiUrl"}. Set it on the target.`,
  );
}

function defaultApiUrl(type: CommitStatusTarget["type"], base: string): string {
  if (type === "github" && /^https:\/\/(github\.com|[\w-]+\.ghe\.com)$/.test(base)) return base.replace("//", "//api.");
  return `${base}/api/${{ github: "v3", gitlab: "v4", gitea: "v1" }[type]}`;
}

function stateOf({ type }: AppEvent): "pending" | "success" | "failure" {
  if (type === "run-started") return "pending";
  return type === "sync-succeeded" || type === "run-succeeded" ? "success" : "failure";
}

/** GitHub refuses characters beyond the Basic Multilingual Plane in a description. */
function descriptionOf(event: AppEvent): string {
  return truncate(briefOf(event).replace(/[\u{10000}-\u{10ffff}]/gu, "\ufffd"), MAX_GITHUB_DESCRIPTION);
}
