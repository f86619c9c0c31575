import type { VNode } from "preact";

const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5";

const PATHS = {
  done: `${RING}M5.4 8.2l1.8 1.8 3.4-3.8`,
  cross: `${RING}M5.9 5.9l4.2 4.2m0-4.2l-4.2 4.2`,
  spin: "M8 1.75A6.25 6.25 0 1 1 1.75 8",
  hold: `${RING}M6.5 6v4m3-4v4`,
  clock: `${RING}M8 5v3l2 1.3`,
  slash: `${RING}M3.7 12.3l8.6-8.6`,
  dash: `${RING}M5.5 8h5`,
  warn: "M8 2.2 1.6 13.3h12.8zM8 6.5v3m0 1.8v.1",
  undo: "M5.5 3 2.5 6l3 3M2.5 6h7a3.7 3.7 0 0 1 0 7.4H6",
  sync: "M13.5 7A5.6 5.6 0 0 0 3.3 5M2.5 9a5.6 5.6 0 0 0 10.2 2M3 2v3.2h3.2M13 14v-3.2H9.8",
  play: "M4.5 2.8v10.4L13 8z",
  pause: "M5.5 3v10m5-10v10",
  stop: "M4 4h8v8H4z",
  commit: "M8 5.4a2.6 2.6 0 1 0 0 5.2 2.6 2.6 0 0 0 0-5.2M1.5 8h3.9m5.2 0h3.9",
  flow: "M1.75 6h4v4h-4zm8.5-4h4v4h-4zm0 8h4v4h-4zM5.75 8H8m2.25-4H8v8h2.25",
  box: "M8 1.75 2.25 4.75v6.5l5.75 3 5.75-3v-6.5zM2.5 5 8 7.9 13.5 5M8 7.9v6",
  inbox: "M2 9l2-6h8l2 6v4H2zm0 0h3.5l1 1.8h3l1-1.8H14",
  lock: "M3.5 7h9v6.5h-9zm2 0V5a2.5 2.5 0 0 1 5 0v2",
  theme: "M13.6 9.6A6 6 0 1 1 6.4 2.4a5.2 5.2 0 0 0 7.2 7.2z",
  leave: "M6.5 2.5H3v11h3.5M10.5 5l3 3-3 3m3-3h-7",
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { readonly name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
