import type { ComponentChildren, VNode } from "preact";
import { durationMs, shortRevision, type Timed } from "../../lib/format.ts";
import { formatAgo, formatDuration, formatTime } from "../data/format.ts";
import { newStore, useStore } from "../data/store.ts";
import { Icon } from "./icon.tsx";

const clock = newStore(Date.now());
setInterval(() => document.hidden || clock.set(Date.now()), 1000);

export function Ago({ time }: { readonly time: string | null | undefined }): VNode | null {
  const now = useStore(clock);
  if (!time) return null;
  return (
    <time dateTime={time} title={formatTime(time)}>
      {formatAgo(time, now)}
    </time>
  );
}

export function Duration({ of }: { readonly of: Timed }): VNode {
  const ms = durationMs(of, useStore(clock));
  return <>{ms === undefined ? "" : formatDuration(ms)}</>;
}

export function Commit({ revision }: { readonly revision: string | undefined }): VNode | null {
  if (!revision) return null;
  return (
    <code class="commit" title={revision}>
      <Icon name="commit" />
      {shortRevision(revision)}
    </code>
  );
}

export type Fact = readonly [name: string, value: ComponentChildren];

export function valueFacts(values: Readonly<Record<string, string>>): Fact[] {
  return Object.entries(values).map(([name, value]) => [name, <code key={name}>{value}</code>]);
}

/** A fact with no value is left out. */
export function Facts({ of, look }: { readonly of: readonly Fact[]; readonly look: "strip" | "pairs" }): VNode {
  const known = of.filter(([, value]) => value !== undefined && value !== null && value !== false);
  return (
    <dl class={look}>
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
