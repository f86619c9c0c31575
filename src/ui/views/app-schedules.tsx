import type { VNode } from "preact";
import type { Schedule } from "../../server/schemas/apps.ts";
import { formatTime } from "../data/format.ts";
import { type UpdateFilter, useResource } from "../data/resource.ts";
import { appPath, type Named, templatePath } from "../data/urls.ts";
import { Ago } from "../parts/facts.tsx";
import { Card, Table } from "../parts/frame.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Status } from "../parts/status.tsx";

export function Schedules({ app, affectedBy }: { readonly app: Named; readonly affectedBy: UpdateFilter }): VNode {
  const show = ({ schedules }: { schedules: Schedule[] }): VNode => (
    <Card title="Schedules">
      {schedules.length === 0 ? (
        <Empty icon="clock" title="No schedules">
          Commit a CronWorkflow to run a template at set times.
        </Empty>
      ) : (
        <Table heads={["Name", "State", "When", "Next firing", "Last firing"]}>
          {schedules.map((schedule) => (
            <Row key={`${schedule.namespace} ${schedule.name}`} {...schedule} />
          ))}
        </Table>
      )}
    </Card>
  );
  return <Loaded from={useResource<{ schedules: Schedule[] }>(appPath(app, "schedules"), affectedBy)}>{show}</Loaded>;
}

function Row({ namespace, name, schedules, timezone, suspended, nextAt, lastAt, missedAt, message }: Schedule): VNode {
  const state = suspended ? "suspended" : nextAt ? "scheduled" : "stopped";
  return (
    <tr>
      <td>
        <a class="name" href={`#${templatePath({ kind: "CronWorkflow", namespace, name })}`}>
          {name}
        </a>
      </td>
      <td>
        <Status status={missedAt ? "overdue" : state} />
        <small>{message ?? (missedAt && `missed ${formatTime(missedAt)}`)}</small>
      </td>
      <td>
        <code>{schedules.join("; ")}</code>
        <small>{timezone}</small>
      </td>
      <td class="whole">
        <Ago time={nextAt} />
        <small>{nextAt && formatTime(nextAt)}</small>
      </td>
      <td class="faint whole">{lastAt ? <Ago time={lastAt} /> : "never"}</td>
    </tr>
  );
}
