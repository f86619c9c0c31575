import type { VNode } from "preact";
import { counted } from "../../lib/format.ts";
import { isError } from "../../model/problem.ts";
import type { App } from "../../server/schemas/apps.ts";
import type { Run, RunList } from "../../server/schemas/runs.ts";
import { anyApp, anyRun, useResource } from "../data/resource.ts";
import { appPath, isSame } from "../data/urls.ts";
import { Ago, Commit } from "../parts/facts.tsx";
import { Heading, matchesSearch, Name, Search, useSearch } from "../parts/frame.tsx";
import { AppStatus, useRecheck } from "../parts/liveness.tsx";
import { Problems } from "../parts/problems.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { lookOf } from "../parts/status.tsx";

const PROBLEMS_SHOWN = 3;
const RUNS_SHOWN = 20;

export function AppsView(): VNode {
  const list = useResource<{ apps: App[] }>("/apps", anyApp);
  const runs = useResource<RunList>("/runs?limit=300", anyRun).data?.runs ?? [];
  const search = useSearch();
  useRecheck(list);
  const show = ({ apps }: { apps: App[] }): VNode => {
    const found = apps.filter(({ namespace, name, status }) => matchesSearch(search, name, namespace, status));
    if (found.length === 0) return <NoApps isSearch={apps.length > 0} />;
    return (
      <ul class="stack">
        {found.map((app) => (
          <AppRow key={app.name} app={app} runs={runs.filter((run) => isSame(run.app, app))} />
        ))}
      </ul>
    );
  };
  return (
    <>
      <Heading title="Apps">
        <Search label="Find an app" />
      </Heading>
      <Loaded from={list}>{show}</Loaded>
    </>
  );
}

function NoApps({ isSearch }: { readonly isSearch: boolean }): VNode {
  return (
    <div class="card">
      <Empty icon="box" title={isSearch ? "No app matches" : "No apps to show"}>
        {isSearch
          ? "Try a name, a namespace or a status."
          : "The service has none, or you may not see them. You may still have templates and approvals."}
      </Empty>
    </div>
  );
}

function AppRow({ app, runs }: { readonly app: App; readonly runs: readonly Run[] }): VNode {
  const errors = app.problems.filter(isError);
  return (
    <li class="card app">
      <div class="summary">
        <div>
          <Name text={app.name} href={`#${appPath(app)}`} note={app.namespace} />
        </div>
        <div class="row">
          <AppStatus app={app} />
          {app.driftedCount > 0 && <span class="tag warn">{app.driftedCount} drifted</span>}
          {app.heldCount > 0 && <span class="tag warn">{app.heldCount} held</span>}
          {app.warnings.length > 0 && <span class="tag warn">{counted(app.warnings.length, "warning")}</span>}
        </div>
        <div>
          <p class="clipped">
            <Commit revision={app.revision} />{" "}
            {app.revision ? app.subject : <span class="faint">Nothing is live yet</span>}
          </p>
          <small>
            {app.lastSyncAt && (
              <>
                last sync <Ago time={app.lastSyncAt} />
              </>
            )}
            {app.lastSyncAt && app.gitCheckedAt && " · "}
            {app.gitCheckedAt && (
              <>
                git checked <Ago time={app.gitCheckedAt} />
              </>
            )}
          </small>
        </div>
        <RecentRuns runs={runs.slice(0, RUNS_SHOWN)} />
      </div>
      {app.stale && <p class="body message">{app.stale}</p>}
      {errors.length > 0 ? (
        <CommitErrors app={app} errors={errors} />
      ) : (
        app.message && <p class="body message">{app.message}</p>
      )}
    </li>
  );
}

function CommitErrors({ app, errors }: { readonly app: App; readonly errors: App["problems"] }): VNode {
  return (
    <div class="commit-errors">
      <p>
        <Commit revision={app.tip} /> has {counted(errors.length, "error")}.{" "}
        {errors.length > PROBLEMS_SHOWN && <a href={`#${appPath(app)}`}>See them all</a>}
      </p>
      <Problems of={errors.slice(0, PROBLEMS_SHOWN)} />
    </div>
  );
}

function RecentRuns({ runs }: { readonly runs: readonly Run[] }): VNode {
  const failed = runs.filter(({ status }) => status === "failed").length;
  return (
    <div class="recent" role="img" aria-label={`${counted(runs.length, "recent run")}, ${failed} failed`}>
      {runs.toReversed().map(({ uid, name, status }) => (
        <i key={uid} class={lookOf(status)[0]} title={`${name}: ${status}`} />
      ))}
    </div>
  );
}
