import type { VNode } from "preact";
import { durationMs, shortRevision } from "../../lib/format.ts";
import type { Run } from "../../server/schemas/runs.ts";
import { formatDuration, formatTime } from "../data/format.ts";
import { runPath } from "../data/urls.ts";
import { Card } from "../parts/frame.tsx";
import { lookOf } from "../parts/status.tsx";

interface Period {
  readonly revision: string | undefined;
  readonly runs: Run[];
}

/** Draws each run's duration as a bar, oldest first. A line marks each new commit. */
export function Results({ runs }: { readonly runs: readonly Run[] }): VNode {
  const now = Date.now();
  const took = (run: Run): number => durationMs(run, now) ?? 0;
  const ended = runs.filter(({ status }) => status === "successful" || status === "failed");
  // A run that has waited for days would flatten the others.
  const longest = Math.max(1000, ...(ended.length > 0 ? ended : runs).map(took));
  const good = ended.filter(({ status }) => status === "successful").length;
  const median = ended.map(took).sort((one, other) => one - other)[ended.length >> 1];
  const summary = median !== undefined && `${good} of ${ended.length} succeeded · median ${formatDuration(median)}`;
  const bar = (run: Run): VNode => {
    const label = `${run.name}: ${run.status}, ${formatDuration(took(run))}, ${formatTime(run.createdAt)}`;
    const style = { height: `${Math.min(100, (took(run) / longest) * 100)}%` };
    // The table below has the same links for the keyboard.
    return (
      <a
        key={run.uid}
        class={lookOf(run.status)[0]}
        href={`#${runPath(run)}`}
        style={style}
        title={label}
        tabIndex={-1}
      >
        <span class="unseen">{label}</span>
      </a>
    );
  };
  return (
    <Card title="Results" aside={<span class="faint">{summary}</span>}>
      <figure class="chart">
        <div class="scale">
          <span>{formatDuration(longest)}</span>
          <span>0s</span>
        </div>
        <div class="periods">
          {periodsOf(runs.toReversed()).map(({ revision, runs: own }) => (
            <div key={own[0]?.uid} style={{ flexGrow: String(own.length) }}>
              <code title={revision}>{revision && shortRevision(revision)}</code>
              {own.map(bar)}
            </div>
          ))}
        </div>
        <figcaption>
          <span>{formatTime(runs.at(-1)?.createdAt ?? "")}</span>
          <span>{formatTime(runs[0]?.createdAt ?? "")}</span>
        </figcaption>
      </figure>
    </Card>
  );
}

function periodsOf(runs: readonly Run[]): Period[] {
  const periods: Period[] = [];
  for (const run of runs) {
    const last = periods.at(-1);
    if (last && last.revision === run.revision) last.runs.push(run);
    else periods.push({ revision: run.revision, runs: [run] });
  }
  return periods;
}
