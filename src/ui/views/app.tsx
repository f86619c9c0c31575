import type { VNode } from "preact";
import { counted, shortRevision } from "../../lib/format.ts";
import { isError } from "../../model/problem.ts";
import type { AppDetail } from "../../server/schemas/apps.ts";
import { post } from "../data/api.ts";
import { shortUser } from "../data/format.ts";
import { type UpdateFilter, useResource } from "../data/resource.ts";
import { appPath, isSame, type Named, objectKey } from "../data/urls.ts";
import { Action } from "../parts/action.tsx";
import { Ago, Commit, type Fact, Facts } from "../parts/facts.tsx";
import { Card, Heading } from "../parts/frame.tsx";
import { AppStatus, useRecheck } from "../parts/liveness.tsx";
import { LOG_QUERY, Logs } from "../parts/logs.tsx";
import { Problems } from "../parts/problems.tsx";
import { Empty, Loaded, Notice } from "../parts/states.tsx";
import { Change } from "../parts/status.tsx";
import { History } from "./app-history.tsx";
import { Objects } from "./app-objects.tsx";
import { PlanTab } from "./app-plan.tsx";
import { References } from "./app-references.tsx";
import { Schedules } from "./app-schedules.tsx";
import { FilteredRuns } from "./runs.tsx";

interface AppProps {
  readonly app: AppDetail;
}

const TABS = ["objects", "references", "history", "schedules", "runs", "plan", "logs"] as const;

export function AppView({ id, tab }: { readonly id: Named; readonly tab: string }): VNode {
  const affectedBy: UpdateFilter = ({ app, run }) => !run && (!app || isSame(app, id));
  const show = (app: AppDetail): VNode => (
    <>
      <Heading title={app.name} within={["apps", app.namespace]} beside={<AppStatus app={app} />}>
        <Controls app={app} />
      </Heading>
      <Facts look="strip" of={factsOf(app)} />
      <Notices app={app} />
      <nav class="tabs" aria-label="Views of the app">
        {TABS.filter((name) => (name !== "plan" && name !== "logs") || app.allowed.includes(name)).map((name) => (
          <a key={name} href={`#${appPath(app, name)}`} aria-current={name === tab ? "page" : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <Tab app={app} tab={tab} affectedBy={affectedBy} />
    </>
  );
  const resource = useResource<AppDetail>(appPath(id), affectedBy);
  useRecheck(resource);
  return <Loaded from={resource}>{show}</Loaded>;
}

function Tab({ app, tab, affectedBy }: AppProps & { readonly tab: string; readonly affectedBy: UpdateFilter }): VNode {
  switch (tab) {
    case "objects":
      return <Objects app={app} />;
    case "references":
      return <References app={app} />;
    case "history":
      return <History app={app} affectedBy={affectedBy} />;
    case "schedules":
      return <Schedules app={app} affectedBy={affectedBy} />;
    case "runs":
      return <FilteredRuns filter={{ app: app.name }} />;
    case "plan":
      return <PlanTab key={`${app.tip} ${app.lastSyncAt}`} app={app} />;
    case "logs":
      return <Logs title="Logs of the app's pods" path={appPath(app, "logs", LOG_QUERY)} />;
    default:
      return <Empty icon="warn" title="There is no such view" />;
  }
}

function factsOf({ revision, subject, tip, source, lastSyncAt, gitCheckedAt, driftedCount }: AppDetail): Fact[] {
  return [
    [
      "Live commit",
      revision ? (
        <>
          <Commit revision={revision} /> {subject}
        </>
      ) : (
        "None yet"
      ),
    ],
    ["Newest commit", tip !== revision && tip && <Commit revision={tip} />],
    ["Last sync", lastSyncAt && <Ago time={lastSyncAt} />],
    ["Git checked", gitCheckedAt && <Ago time={gitCheckedAt} />],
    ["Drift", driftedCount > 0 ? counted(driftedCount, "object") : "None"],
    ["Source", source && [source.repo, source.ref, source.path].filter(Boolean).join(" · ")],
  ];
}

async function postAction(app: Named, verb: string, message: string, body?: object): Promise<string> {
  await post(appPath(app, verb), body);
  return message;
}

function Controls({ app }: AppProps): VNode {
  const { allowed, paused, pin } = app;
  const mayPause = allowed.includes("pause");
  return (
    <>
      {mayPause && (paused || pin) && (
        <Action label="Resume" icon="play" act={() => postAction(app, "resume", "Resumed.")} />
      )}
      {mayPause && !paused && <Action label="Pause" icon="pause" act={() => postAction(app, "pause", "Paused.")} />}
      {allowed.includes("sync") && !paused && (
        <Action label="Sync" icon="sync" look="primary" act={() => postAction(app, "sync", "Sync requested.")} />
      )}
    </>
  );
}

function Notices({ app }: AppProps): VNode {
  const { paused, pausedBy, pin, message, problems, status } = app;
  const errors = problems.filter(isError).length;
  return (
    <>
      {app.stale && <Notice tone="bad" title={app.stale} />}
      {paused && (
        <Notice tone="warn" title={pausedBy ? `Paused by ${shortUser(pausedBy)}` : "Paused"}>
          Nothing is synced or repaired. Schedules still fire.
        </Notice>
      )}
      {pin && (
        <Notice tone="warn" title={`Rolled back to ${shortRevision(pin.revision)}`}>
          The app stays there until a commit changes it or it is resumed.
        </Notice>
      )}
      {message && errors === 0 && <Notice tone={status === "failed" ? "bad" : "warn"} title={message} />}
      {app.warnings.map((warning) => (
        <Notice key={warning} tone="warn" title={warning} />
      ))}
      <Changes title="Applied" of={app.applied} home={app.namespace} />
      <Changes title="Not applied" of={app.notApplied} home={app.namespace} />
      {problems.length > 0 && (
        <details class="card" open={errors > 0}>
          <summary>
            {errors > 0 ? `The last commit has ${counted(errors, "error")}` : counted(problems.length, "warning")}
            {status === "rejected" && ", so nothing was changed"}
          </summary>
          <Problems of={problems} />
        </details>
      )}
      {app.held.length > 0 && <Held app={app} />}
    </>
  );
}

interface ChangesProps {
  readonly title: string;
  readonly of: AppDetail["applied"];
  readonly home: string;
}

function Changes({ title, of, home }: ChangesProps): VNode | null {
  if (!of?.length) return null;
  return (
    <Card title={title}>
      <ul class="body lines">
        {of.map((change) => (
          <li key={objectKey(change)}>
            <Change {...change} home={home} />
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Held({ app }: AppProps): VNode {
  const { held, heldCount, allowed, paused } = app;
  const asksConsent = held.some(({ reason }) => reason === "needs-consent" || reason === "too-many");
  const prune = asksConsent && allowed.includes("sync") && !paused && (
    <Action
      label="Delete them"
      icon="cross"
      look="danger"
      question="Delete what is held for consent?"
      act={() => postAction(app, "sync", "Sync requested, with consent to prune.", { confirmPrune: true })}
    >
      These objects have left git. Deleting them cannot be undone, and storage goes with its data.
    </Action>
  );
  return (
    <Card title={`${counted(heldCount, "object")} held`} aside={prune}>
      <ul class="body lines">
        {held.map(({ kind, namespace, name, message }) => (
          <li key={`${kind} ${namespace} ${name}`}>
            <b>{`${kind} ${name}:`}</b> <span class="faint">{message}</span>
          </li>
        ))}
      </ul>
    </Card>
  );
}
