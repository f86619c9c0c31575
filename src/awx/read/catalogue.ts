import type { Fields } from "../../lib/fields.ts";
import type { OtherFile } from "../../model/manifest.ts";
import type { Problem } from "../../model/problem.ts";
import { ANSIBLE } from "../../yaml/ansible.ts";
import { readYaml } from "../../yaml/read.ts";
import type { Entry } from "./definition.ts";
import { mergeMentions } from "./gather.ts";
import type { Kind } from "./kinds.ts";
import { type Mention, readLists } from "./lists.ts";
import type { Report } from "./report.ts";
import { appScopes, type Source } from "./source.ts";
import { readTasks } from "./tasks.ts";

/** Every AWX object in an app's files. */
export interface Catalogue {
  readonly entries: ReadonlyMap<Kind, readonly Entry[]>;
  /** The YAML problems in the documents that hold definitions. */
  readonly problems: readonly Problem[];
}

// The cache works because an unchanged file is the same instance in the next sync.
const parsed = new WeakMap<OtherFile, ReturnType<typeof readYaml>>();

export function readCatalogue(report: Report, others: readonly OtherFile[], variables: Fields): Catalogue {
  const files = others.toSorted((a, b) => (a.file < b.file ? -1 : 1)).map(readFile);
  const documents = files.flatMap((file) => file.documents);
  const scopes = appScopes(documents, variables);
  const mentions: (readonly Mention[])[] = [];
  const problems = files.flatMap((file) => file.problems);
  for (const document of documents) {
    const found = Array.isArray(document.value)
      ? readTasks({ report, scopes, nearby: [] }, document)
      : readLists(report, { ...document, scope: scopes([document]) });
    mentions.push(found);
    // Ansible uses the last value of a repeated key, and only warns.
    const asAnsible = (problem: Problem): Problem =>
      problem.rule === "duplicate-key" ? { ...problem, rule: "awx-assumed", severity: "warning" } : problem;
    if (found.length > 0) problems.push(...document.problems.map(asAnsible));
  }
  return { entries: mergeMentions(report, mentions.flat()), problems };
}

interface Document extends Source {
  readonly problems: readonly Problem[];
}

function readFile(other: OtherFile): { documents: readonly Document[]; problems: readonly Problem[] } {
  const { file, text } = other;
  const result = parsed.get(other) ?? readYaml(text, file, ANSIBLE);
  parsed.set(other, result);
  return {
    documents: result.documents.map((document) => ({ ...document, file, path: [], depth: 0 })),
    problems: result.problems,
  };
}
