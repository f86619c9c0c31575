import type { VNode } from "preact";
import type { Named } from "../data/urls.ts";
import type { Tone } from "./status.tsx";

interface ChangeProps extends Named {
  readonly op: string;
  readonly kind: string;
  readonly note?: string;
  /** The app's namespace, which is not shown. */
  readonly home: string;
}

const TONES = new Map<string, Tone>([
  ["create", "good"],
  ["update", "busy"],
  ["replace", "warn"],
  ["delete", "bad"],
]);

export function Change({ op, kind, namespace, name, note, home }: ChangeProps): VNode {
  return (
    <>
      <span class={`tag op ${TONES.get(op) ?? "idle"}`}>{op}</span> <span class="faint">{kind}</span>{" "}
      {namespace && namespace !== home ? `${namespace}/${name}` : name} <span class="faint">{note}</span>
    </>
  );
}
