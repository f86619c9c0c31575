import type { ComponentChildren, VNode } from "preact";
import type { Schedule } from "../../server/schemas/apps.ts";
import { formatTime } from "../data/format.ts";
import { type UpdateFilter, useResource } from "../data/resource.ts";
import { appPath, isSame, type Named, runLink, templatePath } from "../data/urls.ts";
import { Ago } from "../parts/facts.tsx";
import { Card, type Column, Name, Table } from "../parts/frame.tsx";
import { RunStatus } from "../parts/run-table.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Status } from "../parts/status.tsx";

const COLUMNS: readonly Column<Schedule>[] = [
  ["Name", (each) => <Name text={each.name} href={`#${templatePath({ ...each, kind: "CronWorkflow" })}`} />],
  ["State", stateCell],
  ["When", ({ schedules, timezone }) => noted(<code>{schedules.join("; ")}</code>, timezone)],
  ["Next firing", ({ nextAt }) => noted(<Ago time={nextAt} />, nextAt && formatTime(nextAt)), "whole"],
  ["Last firing", ({ lastAt }) => (lastAt ? <Ago time={lastAt} /> : "never"), "faint whole"],
  [
    "Last run",
    ({ lastRun }) => lastRun && noted(<RunStatus run={lastRun} />, <a href={runLink(lastRun)}>{lastRun.name}</a>),
  ],
];

export function Schedules({ app, affectedBy }: { readonly app: Named; readonly affectedBy: UpdateFilter }): VNode {
  const show = ({ schedules }: { schedules: Schedule[] }): VNode => (
    <Card title="Schedules">
      {schedules.length === 0 ? (
        <Empty icon="clock" title="No schedules">
          Commit a CronWorkflow to run a template at set times.
        </Empty>
      ) : (
        <Table columns={COLUMNS} rows={schedules} keyOf={({ namespace, name }) => `${namespace} ${name}`} />
      )}
    </Card>
  );
  const isAffected: UpdateFilter = (update) =>
    update.run ? Boolean(update.run.schedule) && isSame(update.run.app, app) : affectedBy(update);
  return <Loaded from={useResource<{ schedules: Schedule[] }>(appPath(app, "schedules"), isAffected)}>{show}</Loaded>;
}

function stateCell({ suspended, nextAt, missedAt, message }: Schedule): VNode {
  const state = suspended ? "suspended" : nextAt ? "scheduled" : "stopped";
  return noted(
    <Status status={missedAt ? "overdue" : state} />,
    message ?? (missedAt && `missed ${formatTime(missedAt)}`),
  );
}

function noted(content: VNode, note: ComponentChildren): VNode {
  return (
    <>
      {content}
      <small>{note}</small>
    </>
  );
}
