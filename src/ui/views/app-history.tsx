import type { VNode } from "preact";
import { shortRevision } from "../../lib/format.ts";
import type { AppDetail, Sync } from "../../server/schemas/apps.ts";
import { post } from "../data/api.ts";
import { type UpdateFilter, useResource } from "../data/resource.ts";
import { appPath, objectKey } from "../data/urls.ts";
import { Action } from "../parts/action.tsx";
import { Ago, Commit, Duration } from "../parts/facts.tsx";
import { Card } from "../parts/frame.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Change, Status } from "../parts/status.tsx";

export function History({ app, affectedBy }: { readonly app: AppDetail; readonly affectedBy: UpdateFilter }): VNode {
  const show = ({ history }: { history: Sync[] }): VNode => (
    <Card title="Syncs">
      {history.length === 0 && (
        <Empty icon="sync" title="No syncs yet">
          The last 20 are kept here.
        </Empty>
      )}
      <ol class="entries">
        {history.map((sync) => (
          <Entry key={sync.startedAt} app={app} sync={sync} />
        ))}
      </ol>
    </Card>
  );
  return <Loaded from={useResource<{ history: Sync[] }>(appPath(app, "history"), affectedBy)}>{show}</Loaded>;
}

function Entry({ app, sync }: { readonly app: AppDetail; readonly sync: Sync }): VNode {
  const { revision, subject, result, trigger, message, changes, counts } = sync;
  const unlisted = Object.values(counts).reduce((sum, count) => sum + count, 0) - changes.length;
  const isTarget = result === "succeeded" && !sync.isLive && /^[0-9a-f]{40}$/.test(revision);
  return (
    <li>
      <Status status={result} />
      <div>
        <p>
          <Commit revision={revision} /> <b>{subject}</b>
        </p>
        <small>
          <Ago time={sync.finishedAt} /> · {trigger} · took <Duration of={sync} />
          {changes.length + unlisted === 0 && " · changed nothing"}
        </small>
        {message && <p class="message">{message}</p>}
        <ul class="lines">
          {changes.map((change) => (
            <li key={change.op + objectKey(change)}>
              <Change {...change} home={app.namespace} />
            </li>
          ))}
          {unlisted > 0 && <li class="faint">and {unlisted} more</li>}
        </ul>
      </div>
      <div class="row">
        {isTarget && app.allowed.includes("plan") && <a href={`#${appPath(app, "plan", { revision })}`}>Compare</a>}
        {isTarget && app.allowed.includes("rollback") && !app.paused && (
          <Action
            label="Roll back"
            icon="undo"
            question={`Roll back to ${shortRevision(revision)}?`}
            act={() => post(appPath(app, "rollback"), { revision }).then(() => "Rollback requested.")}
          >
            The app stays at that commit until a new one changes it or it is resumed.
          </Action>
        )}
      </div>
    </li>
  );
}
