import { PEERS } from "./contenders.ts";
import type { Contender } from "./scenarios/deploy.ts";

/** A median or the worst sample, or its ratio to another, and the most that it may be. */
export interface Target {
  readonly series: string;
  readonly over?: string;
  /** What the ratio is to, in words. */
  readonly of?: string;
  readonly limit: number;
  readonly isWorst?: boolean;
}

export interface Row {
  readonly title: string;
  /** Those that deploy to an empty cluster for this row, and those that then change one file. */
  readonly deploying?: readonly Contender[];
  readonly changing?: readonly Contender[];
  readonly targets: readonly Target[];
}

const overFloor = { over: "first deploy: floor", of: "the floor" };
const overKubectl = { over: "one file changed: kubectl", of: "kubectl" };

export const ROWS = {
  deploy: {
    title: "First deploy, dry run included",
    deploying: ["floor", "millrace", ...PEERS],
    targets: [
      { series: "first deploy: millrace", ...overFloor, limit: 2.2 },
      ...PEERS.map((peer) => ({ series: "first deploy: millrace", over: `first deploy: ${peer}`, of: peer, limit: 1 })),
    ],
  },
  "no-dry-run": {
    title: "First deploy with --no-dry-run",
    deploying: ["floor", "millrace --no-dry-run"],
    targets: [{ series: "first deploy: millrace --no-dry-run", ...overFloor, limit: 1.35 }],
  },
  change: {
    title: "Deploy with one file changed",
    changing: ["millrace", ...PEERS],
    targets: [{ series: "one file changed: millrace", ...overKubectl, limit: 0.15 }],
  },
  push: {
    title: "From webhook to live",
    changing: ["kubectl"],
    targets: [{ series: "webhook to live", ...overKubectl, limit: 0.02 }],
  },
  scale: {
    title: "The same at ten times the size",
    targets: [
      {
        series: "webhook to live, large app",
        over: "webhook to live, small app",
        of: "the small app",
        limit: 2,
      },
    ],
  },
  drift: {
    title: "From drift to repair",
    changing: ["kubectl"],
    targets: [{ series: "drift to repair", ...overKubectl, limit: 0.02 }],
  },
  idle: {
    title: "An interval with nothing new",
    targets: [
      { series: "idle interval: writes", limit: 0 },
      { series: "idle interval: requests", limit: 1 },
    ],
  },
  check: {
    title: "Check",
    targets: [{ series: "check: millrace", over: "check: argo lint", of: "argo lint", limit: 0.75 }],
  },
  memory: {
    title: "Memory of the large app",
    targets: [
      { series: "memory: peak", limit: 400 },
      {
        series: "memory: last fifth of the pushes",
        over: "memory: first fifth of the pushes",
        of: "the first fifth",
        limit: 1.1,
      },
    ],
  },
  apps: {
    title: "Many apps, one push",
    targets: [
      { series: "many apps, one push: fetches", isWorst: true, limit: 1 },
      { series: "many apps, one push: slowest /healthz", isWorst: true, limit: 0.25 },
    ],
  },
  scrape: {
    title: "A scrape of the large app",
    targets: [{ series: "scrape, idle: series per template", limit: 4 }],
  },
} as const satisfies Record<string, Row>;

export type RowName = keyof typeof ROWS;

export function deployersFor(names: readonly RowName[]): Record<"deploying" | "changing", readonly Contender[]> {
  const rows = names.map((name): Row => ROWS[name]);
  const changing = rows.flatMap((row) => row.changing ?? []);
  return { deploying: [...new Set([...rows.flatMap((row) => row.deploying ?? []), ...changing])], changing };
}
