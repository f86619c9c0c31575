import type { VNode } from "preact";
import { counted } from "../../lib/format.ts";
import type { AppDetail } from "../../server/schemas/apps.ts";
import { linkTo, objectKey } from "../data/urls.ts";
import { Graph, type GraphNode } from "../graph/graph.tsx";
import { Card, matchesSearch, Search, useSearch } from "../parts/frame.tsx";
import { Empty } from "../parts/states.tsx";

const MAX_NODES = 150;

export function References({ app }: { readonly app: AppDetail }): VNode {
  const search = useSearch();
  const all = nodesOf(app);
  const nodes = search ? near(all, search) : linked(all);
  const draw = (): VNode => {
    if (nodes.length > MAX_NODES) {
      return (
        <Empty icon="flow" title={`${nodes.length} templates are too many to draw`}>
          Search for one to see what calls it, and what it calls.
        </Empty>
      );
    }
    if (nodes.length > 0) return <Graph nodes={nodes} />;
    return (
      <Empty icon="flow" title={search ? "No template matches" : "No references"}>
        An arrow leads from each schedule or template to the templates that it calls.
      </Empty>
    );
  };
  return (
    <Card title="What calls what" aside={<Search label="Find a template" />}>
      {draw()}
      {!search && nodes.length < all.length && (
        <footer class="faint">{counted(all.length - nodes.length, "other")} without references</footer>
      )}
    </Card>
  );
}

function nodesOf(app: AppDetail): GraphNode[] {
  const nodes = new Map<string, GraphNode & { readonly after: string[] }>();
  const sources = app.objects.filter((object) => linkTo(app, object));
  for (const object of sources) {
    const [id, { name: label, kind }] = [objectKey(object), object];
    const look = [object.health === "failed" ? "bad" : "own", kind === "CronWorkflow" ? "clock" : "flow"] as const;
    nodes.set(id, { id, label, detail: kind, look, href: linkTo(app, object), after: [], children: [] });
  }
  for (const caller of sources) {
    for (const called of caller.calls) {
      const id = objectKey(called);
      const external = { id, label: called.name, detail: "outside the app", after: [], children: [] };
      const node = nodes.get(id) ?? { ...external, look: ["idle", "flow"] as const };
      nodes.set(id, { ...node, after: [...node.after, objectKey(caller)] });
    }
  }
  return [...nodes.values()];
}

function linked(nodes: readonly GraphNode[]): GraphNode[] {
  const callers = new Set(nodes.flatMap(({ after }) => after));
  return nodes.filter(({ id, after }) => after.length > 0 || callers.has(id));
}

/** Returns the nodes that match the search, and their neighbours. */
function near(nodes: readonly GraphNode[], search: string): GraphNode[] {
  const found = nodes.filter(({ label }) => matchesSearch(search, label));
  const [ids, callers] = [new Set(found.map(({ id }) => id)), new Set(found.flatMap(({ after }) => after))];
  return nodes.filter(({ id, after }) => ids.has(id) || callers.has(id) || after.some((other) => ids.has(other)));
}
