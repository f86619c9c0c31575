import type { VNode } from "preact";
import { counted } from "../../lib/format.ts";
import type { AppDetail } from "../../server/schemas/apps.ts";
import { linkTo, type Named, type ObjectId, objectKey } from "../data/urls.ts";
import { Ago, Commit } from "../parts/facts.tsx";
import { Card, matchesSearch, Search, Table, useSearch } from "../parts/frame.tsx";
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
          <Table heads={["Name", "Kind", "Health", "Changed in", "Created"]}>
            {found.slice(0, ROWS_SHOWN).map((object) => (
              <Row key={objectKey(object)} app={app} object={object} />
            ))}
          </Table>
        )}
      </Card>
      {found.length > ROWS_SHOWN && <p class="faint">These are the first {ROWS_SHOWN}. Search to see others.</p>}
      {app.hiddenCount > 0 && <p class="faint">You may not see {counted(app.hiddenCount, "other object")}.</p>}
    </>
  );
}

interface RowProps {
  readonly app: Named;
  readonly object: ObjectId & { health: string; message: string; revision?: string; createdAt?: string };
}

function Row({ app, object }: RowProps): VNode {
  return (
    <tr>
      <td>
        <a class="name" href={linkTo(app, object)}>
          {object.name}
        </a>
        {object.namespace !== app.namespace && <small>{object.namespace || "cluster-wide"}</small>}
      </td>
      <td class="faint">{object.kind}</td>
      <td>
        <Status status={object.health} /> <span class="faint">{object.message}</span>
      </td>
      <td>
        <Commit revision={object.revision} />
      </td>
      <td class="faint whole">
        <Ago time={object.createdAt} />
      </td>
    </tr>
  );
}
