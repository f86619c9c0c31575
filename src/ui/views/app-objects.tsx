import type { VNode } from "preact";
import { counted } from "../../lib/format.ts";
import type { AppDetail } from "../../server/schemas/apps.ts";
import { linkTo, type Named, type ObjectId, objectKey } from "../data/urls.ts";
import { Ago, Commit } from "../parts/facts.tsx";
import { Card, type Column, matchesSearch, Name, Search, Table, useSearch } from "../parts/frame.tsx";
import { Empty } from "../parts/states.tsx";
import { Status } from "../parts/status.tsx";

const ROWS_SHOWN = 200;

export function Objects({ app }: { readonly app: AppDetail }): VNode {
  const search = useSearch();
  const drifted = new Map(app.drifted.map((object) => [objectKey(object), object.message]));
  const live = new Set(app.objects.map(objectKey));
  const deleted = app.drifted.filter((object) => app.hiddenCount === 0 && !live.has(objectKey(object)));
  const all = [
    ...deleted.map((object) => ({
      ...object,
      health: "drifted",
      message: object.message ?? "is missing from the cluster",
    })),
    ...app.objects.map((object) =>
      drifted.has(objectKey(object))
        ? { ...object, health: "drifted", message: drifted.get(objectKey(object)) ?? object.message }
        : object,
    ),
  ];
  const found = all
    .filter(({ kind, name, namespace, health }) => matchesSearch(search, kind, name, namespace, health))
    .sort((one, other) => Number(one.health === "healthy") - Number(other.health === "healthy"));
  return (
    <>
      <Card title={counted(app.objects.length, "object")} aside={<Search label="Find an object" />}>
        {found.length === 0 ? (
          <Empty icon="box" title={search ? "No object matches" : "No objects to show"}>
            {search ? "Try a name, a kind or a state." : "They appear here once a commit has synced."}
          </Empty>
        ) : (
          <Table columns={columnsFor(app)} rows={found.slice(0, ROWS_SHOWN)} keyOf={objectKey} />
        )}
      </Card>
      {found.length > ROWS_SHOWN && <p class="faint">These are the first {ROWS_SHOWN}. Search to see others.</p>}
      {app.hiddenCount > 0 && <p class="faint">You may not see {counted(app.hiddenCount, "other object")}.</p>}
    </>
  );
}

type Row = ObjectId & { health: string; message: string; revision?: string; createdAt?: string };

function columnsFor(app: Named): Column<Row>[] {
  const scopeOf = ({ namespace }: Row): string => (namespace === app.namespace ? "" : namespace || "cluster-wide");
  return [
    ["Name", (object) => <Name text={object.name} href={linkTo(app, object)} note={scopeOf(object)} />],
    ["Kind", ({ kind }) => kind, "faint"],
    ["Health", healthCell],
    ["Changed in", ({ revision }) => <Commit revision={revision} />],
    ["Created", ({ createdAt }) => <Ago time={createdAt} />, "faint whole"],
  ];
}

function healthCell({ health, message }: Row): VNode {
  return (
    <>
      <Status status={health} /> <span class="faint">{message}</span>
    </>
  );
}
