import type { VNode } from "preact";
import { counted } from "../../lib/format.ts";
import { isError } from "../../model/problem.ts";
import type { Plan } from "../../server/schemas/apps.ts";
import { formatTime } from "../data/format.ts";
import { nothing, useResource } from "../data/resource.ts";
import { useQuery } from "../data/route.ts";
import { appPath, type Named, objectKey } from "../data/urls.ts";
import { Commit } from "../parts/facts.tsx";
import { Card } from "../parts/frame.tsx";
import { Problems } from "../parts/problems.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Change } from "../parts/status.tsx";

const OPEN_DIFFS = 20;
const LINE_TONES: Readonly<Record<string, string>> = { "+": "good", "-": "bad", "@": "idle" };

export function PlanTab({ app }: { readonly app: Named }): VNode {
  const revision = useQuery("revision");
  return <PlanOf key={revision} app={app} revision={revision} />;
}

function PlanOf({ app, revision }: { readonly app: Named; readonly revision?: string }): VNode {
  const show = (plan: Plan): VNode => {
    const rows = [
      ...plan.changes.filter(({ op }) => op !== "unchanged"),
      ...plan.held.map((held) => ({ ...held, op: "hold", note: held.message, diff: undefined })),
      ...plan.runs.map((run) => ({ ...run, op: "run", note: run.when, diff: undefined })),
    ];
    const reach = new Map(plan.reach.map((each) => [objectKey(each), each.affects]));
    return (
      <>
        <Card
          title="What a sync would change"
          aside={
            <p>
              <Commit revision={plan.revision} /> {plan.subject}
            </p>
          }
        >
          {plan.problems.length > 0 && <Problems of={plan.problems} />}
          {rows.length === 0 && !plan.problems.some(isError) && (
            <Empty icon="done" title="Nothing would change">
              What you may see of the cluster equals this commit.
            </Empty>
          )}
          {rows.map((row, index) => (
            <details key={row.op + objectKey(row)} open={index < OPEN_DIFFS}>
              <summary>
                <Change {...row} home={app.namespace} />
              </summary>
              <Reach affects={reach.get(objectKey(row)) ?? []} />
              {row.diff && <Diff lines={row.diff} />}
            </details>
          ))}
        </Card>
        {plan.hiddenCount > 0 && <p class="faint">You may not see {counted(plan.hiddenCount, "other object")}.</p>}
      </>
    );
  };
  return <Loaded from={useResource<Plan>(appPath(app, "plan", { revision }), nothing)}>{show}</Loaded>;
}

function Reach({ affects }: { readonly affects: Plan["reach"][number]["affects"] }): VNode | null {
  const names = affects.map(({ name, nextFiring }) =>
    nextFiring ? `${name} (fires ${formatTime(nextFiring)})` : name,
  );
  return names.length > 0 ? <p class="reach faint">Reaches {names.join(", ")}</p> : null;
}

function Diff({ lines }: { readonly lines: readonly string[] }): VNode {
  return (
    <pre class="diff">
      {lines.map((line, index) => (
        <span key={index} class={LINE_TONES[line.charAt(0)]}>
          {line}
        </span>
      ))}
    </pre>
  );
}
