import type { VNode } from "preact";
import type { RunList } from "../../server/schemas/runs.ts";
import type { TemplateDetail } from "../../server/schemas/templates.ts";
import { anyApp, anyRun, useResource } from "../data/resource.ts";
import { route } from "../data/route.ts";
import { useStore } from "../data/store.ts";
import { appPath, type Named, pathOf, templatePath } from "../data/urls.ts";
import { Commit, Facts } from "../parts/facts.tsx";
import { Card, Heading } from "../parts/frame.tsx";
import { RunTable } from "../parts/run-table.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { LaunchForm } from "./template-launch.tsx";
import { Results } from "./template-results.tsx";

const RUNS_SHOWN = 60;

export function TemplateView({ id }: { readonly id: Named & { readonly kind: string } }): VNode {
  const entrypoint = useStore(route).query.get("entrypoint") ?? undefined;
  const { namespace, name, kind } = id;
  const results = useResource<RunList>(
    pathOf(["runs"], { namespace, template: name, kind, limit: RUNS_SHOWN }),
    anyRun,
  );
  const show = (template: TemplateDetail): VNode => (
    <>
      <Heading title={template.title ?? name} within={["templates", namespace]} />
      <Facts
        look="strip"
        of={[
          ["Kind", kind],
          [
            "App",
            <a key="app" href={`#${appPath(template.app)}`}>
              {template.app.name}
            </a>,
          ],
          ["Changed in", template.revision && <Commit revision={template.revision} />],
          ["About", template.description],
        ]}
      />
      <div class="split">
        <div class="stack">
          <Loaded from={results}>{showRuns}</Loaded>
        </div>
        <Card title="Launch">
          {template.allowed.includes("launch") ? (
            <LaunchForm template={template} entrypoint={entrypoint} />
          ) : (
            <Empty icon="lock" title="You may not launch this" />
          )}
        </Card>
      </div>
    </>
  );
  return (
    <Loaded from={useResource<TemplateDetail>(templatePath(id, undefined, { entrypoint }), anyApp)}>{show}</Loaded>
  );
}

function showRuns({ runs }: RunList): VNode {
  if (runs.length === 0) {
    return (
      <Card title="Results">
        <Empty icon="play" title="No runs yet">
          Each run becomes a bar here, with the commits marked between them.
        </Empty>
      </Card>
    );
  }
  return (
    <>
      <Results runs={runs} />
      <div class="card">
        <RunTable runs={runs} />
      </div>
    </>
  );
}
