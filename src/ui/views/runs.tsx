import type { VNode } from "preact";
import type { RunList } from "../../server/schemas/runs.ts";
import { anyRun, useResource } from "../data/resource.ts";
import { setQuery, useQuery } from "../data/route.ts";
import { pathOf, type Query } from "../data/urls.ts";
import { Heading } from "../parts/frame.tsx";
import { RunTable } from "../parts/run-table.tsx";
import { Empty, ListLimits, Loaded } from "../parts/states.tsx";

const STATUSES = ["", "running", "waiting", "failed", "successful", "canceled", "pending"];

export function RunsView(): VNode {
  const chosen = useQuery("status") ?? "";
  return (
    <>
      <Heading title="Runs">
        <fieldset class="switch" aria-label="Status">
          {STATUSES.map((status) => (
            <button
              key={status}
              type="button"
              aria-pressed={status === chosen}
              onClick={() => setQuery("status", status)}
            >
              {status || "all"}
            </button>
          ))}
        </fieldset>
      </Heading>
      <FilteredRuns filter={{ status: chosen }} />
    </>
  );
}

export function FilteredRuns({ filter }: { readonly filter: Query }): VNode {
  const show = (list: RunList): VNode => (
    <>
      <div class="card">
        {list.runs.length > 0 ? (
          <RunTable runs={list.runs} />
        ) : (
          <Empty icon="play" title={`No ${filter.status || ""} runs`}>
            Those that you may see appear here as they start. <br />
            <a href="#/templates">Launch a template</a>
          </Empty>
        )}
      </div>
      <ListLimits of={list} noun="runs" />
    </>
  );
  return <Loaded from={useResource<RunList>(pathOf(["runs"], filter), anyRun)}>{show}</Loaded>;
}
