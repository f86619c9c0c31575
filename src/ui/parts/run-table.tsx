import type { VNode } from "preact";
import type { Run } from "../../server/schemas/runs.ts";
import { shortUser } from "../data/format.ts";
import { runPath, templatePath } from "../data/urls.ts";
import { Ago, Commit, Duration } from "./facts.tsx";
import { Table } from "./frame.tsx";
import { Status } from "./status.tsx";

export function RunTable({ runs }: { readonly runs: readonly Run[] }): VNode {
  return (
    <Table heads={["Run", "Status", "Commit", "Started by", "Started", "Took"]}>
      {runs.map((run) => (
        <tr key={run.uid}>
          <td>
            <a class="name" href={`#${runPath(run)}`}>
              {run.name}
            </a>
            <small>{run.namespace}</small>
          </td>
          <td>
            <Status status={run.status} />
          </td>
          <td>
            <Commit revision={run.revision} />
          </td>
          <td class="faint">{starterOf(run)}</td>
          <td class="faint whole">
            <Ago time={run.createdAt} />
          </td>
          <td class="faint whole">
            <Duration of={run} />
          </td>
        </tr>
      ))}
    </Table>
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
