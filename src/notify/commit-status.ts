import type { CommitStatusTarget } from "../config/notify.ts";
import { readSecret } from "../config/secret.ts";
import { CodedError } from "../lib/errors.ts";
import { parseAddress } from "../source/git/address.ts";
import type { AppEvent } from "./event.ts";
import type { Notice, Post } from "./post.ts";
import { detailsOf, headlineOf, truncate } from "./text.ts";

const MAX_GITHUB_DESCRIPTION = 140;
const MAX_GITLAB_FIELD = 255;

/** Returns undefined if the event has no commit, as when git is down, or is about only a part of a run. */
export async function commitStatusPost(
  target: CommitStatusTarget,
  { event, link }: Notice,
  repo: string,
): Promise<Post | undefined> {
  if (!/^[0-9a-f]{40}$/.test(event.revision ?? "") || "step" in event || "node" in event) return undefined;
  const { apiUrl, repository } = findApi(target, repo);
  const token = (await readSecret(target.token)).trim();
  const context = `millrace/${event.app.name}${"run" in event ? `/${event.run.template}` : ""}`;
  const common = { description: descriptionOf(event), target_url: link };
  if (target.type === "gitlab") {
    const state = { pending: "running", success: "success", failure: "failed" }[stateOf(event)];
    const fitting = link && link.length <= MAX_GITLAB_FIELD ? link : undefined;
    return {
      url: `${apiUrl}/projects/${encodeURIComponent(repository)}/statuses/${event.revision}`,
      isUrlPublic: true,
      headers: { "PRIVATE-TOKEN": token },
      body: JSON.stringify({ ...common, state, name: context, target_url: fitting }),
    };
  }
  const github = { Accept: "application/vnd.github+json", "X-GitHub-Api-Version": "2022-11-28" };
  return {
    url: `${apiUrl}/repos/${repository}/statuses/${event.revision}`,
    isUrlPublic: true,
    headers:
      target.type === "github" ? { ...github, Authorization: `Bearer ${token}` } : { Authorization: `token ${token}` },
    body: JSON.stringify({ ...common, state: stateOf(event), context }),
  };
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
  const text = `${headlineOf(event)}: ${detailsOf(event).slice(0, 10).join("; ")}`.replace(/: $/, "");
  return truncate(text.replace(/\s+/g, " ").replace(/[\u{10000}-\u{10ffff}]/gu, "\ufffd"), MAX_GITHUB_DESCRIPTION);
}
