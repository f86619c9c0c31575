import { CodedError } from "../../lib/errors.ts";
import { type Document, isMap, isSeq, parseAllDocuments } from "yaml";
import { didYouMean } from "../../lib/suggest.ts";
import type { OtherFile } from "../../model/manifest.ts";
import { Builder } from "../build/builder.ts";
import { readCatalogue } from "../read/catalogue.ts";
import type { Entry } from "../read/definition.ts";
import { Report } from "../read/report.ts";
import type { Source } from "../read/source.ts";
import { anchorEdits, applyEdits, endOf, fieldEdits, type Item, keyOf, openingOf, startOf } from "./edits.ts";

// The copy is made from the original's own text, so that comments, quoting and the rest of the file stay as they are.

/** Duplicates a workflow without its schedules and notifications, and returns the changed files. */
export function copyWorkflow(files: readonly OtherFile[], name: string, newName: string): readonly OtherFile[] {
  const { builder, workflow } = findWorkflow(files, name);
  if (builder.all("workflow_job_template").some((other) => other.name === newName)) {
    throw new CodedError("workflow-exists", `There is already a workflow named "${newName}".`);
  }
  const nodes = builder.within(workflow, "workflow_job_template_node").flatMap(({ mentions }) => mentions);
  const changed = files.flatMap(({ file, text }) => {
    const mentions = [...workflow.mentions, ...nodes].filter((mention) => mention.file === file);
    return mentions.length > 0 ? { file, text: withCopies(text, mentions, workflow, newName) } : [];
  });
  const after = files.map((old) => changed.find(({ file }) => file === old.file) ?? old);
  // This throws unless both workflows can be read back from the edited files.
  for (const wanted of [name, newName]) findWorkflow(after, wanted);
  return changed;
}

function findWorkflow(files: readonly OtherFile[], name: string): { builder: Builder; workflow: Entry } {
  const report = new Report();
  const builder = new Builder(readCatalogue(report, files, {}), report);
  const all = builder.all("workflow_job_template");
  const [workflow, ...others] = all.filter((entry) => entry.name === name);
  if (!workflow)
    throw new CodedError("unknown-workflow", 
      `No file defines the workflow "${name}".${didYouMean(
        name,
        all.map((entry) => entry.name),
      )}`,
    );
  if (others.length > 0)
    throw new CodedError("ambiguous-workflow", `Several organizations have a workflow "${name}". Name just the file that holds yours.`);
  return { builder, workflow };
}

function withCopies(text: string, mentions: readonly Source[], workflow: Entry, newName: string): string {
  const documents = parseAllDocuments(text, { schema: "failsafe", keepSourceTokens: true, uniqueKeys: false });
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  const items = mentions.map((mention) => ({ mention, ...itemOf(text, documents, mention) }));
  const inserts = items
    .sort((a, b) => startOf(a.node) - startOf(b.node))
    .map(({ mention, ...item }) => {
      const isWorkflow = workflow.mentions.includes(mention);
      const edits = [
        ...anchorEdits(text, item),
        ...fieldEdits(text, item, isWorkflow && mention, JSON.stringify(newName)),
      ];
      const from = openingOf(item);
      const copy = applyEdits(text.slice(0, endOf(text, item.node)), edits).slice(from);
      const indent = /[ \t]*$/.exec(text.slice(text.lastIndexOf("\n", from) + 1, from))?.[0] ?? "";
      const end = endOf(text, items.findLast(({ list }) => list === item.list)?.node ?? item.node);
      const at = item.list.flow ? end : end + text.slice(end).search(/\r?\n|$/);
      return { from: at, to: at, text: `${item.list.flow ? "," : ""}${newline}${indent}${copy}` };
    });
  return applyEdits(text, inserts);
}

function itemOf(text: string, documents: readonly Document.Parsed[], mention: Source): Item {
  const { path } = mention;
  const { line } = mention.locate(path);
  const last = path.findLastIndex((step) => typeof step === "number");
  const document = documents.findLast(({ range }) => text.slice(0, range[0]).split("\n").length <= line);
  const list = last === 0 ? document?.contents : document?.getIn(path.slice(0, last), true);
  const index = Number(path[last]);
  const node = isSeq(list) ? list.items[index] : undefined;
  const isLoop = isMap(node) && node.items.some((pair) => /^(?:loop|with_\w+)$/.test(keyOf(pair)));
  if (isSeq(list) && isMap(node) && !isLoop) return { list, node, fields: document?.getIn(path, true) };
  throw new CodedError("cannot-copy", 
    `${mention.file}:${line}: This comes from a loop, a variable or an alias, so it has to be copied by hand.`,
  );
}
