import type { VNode } from "preact";
import type { ObjectId } from "../data/urls.ts";
import { Icon, type IconName } from "./icon.tsx";

export type Tone = "good" | "bad" | "busy" | "warn" | "idle" | "own";

/** Each status has an icon as well as a colour, for users who cannot tell the colours apart. */
const LOOKS: Readonly<Record<string, readonly [Tone, IconName]>> = {
  succeeded: ["good", "done"],
  successful: ["good", "done"],
  healthy: ["good", "done"],
  failed: ["bad", "cross"],
  rejected: ["bad", "slash"],
  overdue: ["bad", "warn"],
  "no-service": ["bad", "warn"],
  "git-down": ["bad", "warn"],
  running: ["busy", "spin"],
  syncing: ["busy", "spin"],
  progressing: ["busy", "spin"],
  waiting: ["warn", "hold"],
  paused: ["warn", "hold"],
  "rolled-back": ["warn", "undo"],
  drifted: ["warn", "warn"],
  scheduled: ["good", "clock"],
  suspended: ["idle", "hold"],
  pending: ["idle", "clock"],
  canceled: ["idle", "slash"],
};

export function lookOf(status: string): readonly [Tone, IconName] {
  return LOOKS[status] ?? ["idle", "dash"];
}

export function Status({ status }: { readonly status: string }): VNode {
  const [tone, icon] = lookOf(status);
  return (
    <span class={`status ${tone}`}>
      <Icon name={icon} />
      {status.replace("-", " ")}
    </span>
  );
}

interface ChangeProps extends ObjectId {
  readonly op: string;
  readonly note?: string;
  /** The app's namespace, which is not shown. */
  readonly home: string;
}

const OP_TONES = new Map<string, Tone>([
  ["create", "good"],
  ["update", "busy"],
  ["replace", "warn"],
  ["delete", "bad"],
]);

export function Change({ op, kind, namespace, name, note, home }: ChangeProps): VNode {
  return (
    <>
      <span class={`tag op ${OP_TONES.get(op) ?? "idle"}`}>{op}</span> <span class="faint">{kind}</span>{" "}
      {namespace && namespace !== home ? `${namespace}/${name}` : name} <span class="faint">{note}</span>
    </>
  );
}
