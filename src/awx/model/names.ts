import { hash } from "node:crypto";
import { groupBy } from "../../lib/graph.ts";

/** This is a CronWorkflow's limit, and leaves room for a run's suffix within 63 characters. */
const MAX_LENGTH = 52;

/** Converts an AWX name to a Kubernetes name: `Deploy App (EU)` becomes `deploy-app-eu`. */
export function slugOf(name: string): string {
  const unaccented = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const slug = unaccented.replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "");
  const losesLetters = /[^\P{L}a-z]/u.test(unaccented);
  return slug && slug.length <= MAX_LENGTH && !losesLetters ? slug : withDigest(slug, name);
}

/** Gives each item a unique slug. Clashing slugs get a digest of `identityOf`, unless the name equals the slug. */
export function distinctSlugs<T>(
  items: readonly T[],
  nameOf: (item: T) => string,
  identityOf: (item: T) => string = nameOf,
): ReadonlyMap<T, string> {
  const named = items.map((item) => ({ item, name: nameOf(item), slug: slugOf(nameOf(item)) }));
  const bySlug = groupBy(named, ({ slug }) => [slug]);
  return new Map(
    named.map(({ item, name, slug }) => {
      const clashing = bySlug.get(slug) ?? [];
      const owns = clashing.length === 1 || (name === slug && clashing.filter((one) => one.name === name).length === 1);
      return [item, owns ? slug : withDigest(slug, identityOf(item))];
    }),
  );
}

function withDigest(slug: string, identity: string): string {
  const digest = hash("sha256", identity, "hex").slice(0, 8);
  return `${slug.slice(0, MAX_LENGTH - 9).replace(/-$/, "") || "awx"}-${digest}`;
}

const LABEL_VALUE = /^[A-Za-z0-9](?:[-\w.]{0,61}[A-Za-z0-9])?$/;

/** Converts the AWX label `Prod` to `label.millrace.dev/prod: Prod`. Returns undefined for no labels. */
export function kubernetesLabels(labels: readonly string[]): Record<string, string> | undefined {
  const pairs = labels.map((name) => [
    `label.millrace.dev/${slugOf(name)}`,
    LABEL_VALUE.test(name) ? name : slugOf(name),
  ]);
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}
