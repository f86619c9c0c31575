import type { VNode } from "preact";
import type { Run } from "../../server/schemas/runs.ts";
import { shortUser } from "../data/format.ts";
import { runLink, templatePath } from "../data/urls.ts";
import { Ago, Commit, Duration } from "./facts.tsx";
import { type Column, Name, Table } from "./frame.tsx";
import { Status } from "./status.tsx";

const COLUMNS: readonly Column<Run>[] = [
  ["Run", (run) => <Name text={run.name} href={runLink(run)} note={run.namespace} />],
  ["Status", (run) => <RunStatus run={run} />],
  ["Commit", ({ revision }) => <Commit revision={revision} />],
  ["Started by", starterOf, "faint"],
  ["Started", ({ createdAt }) => <Ago time={createdAt} />, "faint whole"],
  ["Took", (run) => <Duration of={run} />, "faint whole"],
];

export function RunTable({ runs }: { readonly runs: readonly Run[] }): VNode {
  return <Table columns={COLUMNS} rows={runs} keyOf={({ uid }) => uid} />;
}

export function RunStatus({ run }: { readonly run: Run }): VNode {
  return (
    <>
      <Status status={run.status} /> {run.deleted && <span class="tag idle">deleted</span>}
    </>
  );
}

export function starterOf({ startedBy, schedule, purpose }: Run): string | undefined {
  if (startedBy) return shortUser(startedBy);
  return schedule ? `schedule ${schedule}` : purpose && `a sync (${purpose})`;
}

export function TemplateLink({ run }: { readonly run: Run }): VNode {
  const { namespace, template: name, templateKind, schedule } = run;
  const kind = templateKind ?? (schedule && "CronWorkflow");
  return kind ? <a href={`#${templatePath({ namespace, name, kind })}`}>{name}</a> : <span>{name}</span>;
}
