import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { hasAnsible, installAnsible } from "./ansible.ts";
import { downloadArgoDependencies, fetchArgoSource, goBuild } from "./go-build.ts";
import { tryLock } from "./lock.ts";
import { requireGo, requirePython } from "./prerequisites.ts";
import { argoSource, cacheFolder, type Program, pathOf } from "./programs.ts";

export type Report = (line: string) => void;

export interface Step {
  readonly title: string;
  /** On two idle cores with empty caches. */
  readonly seconds: number;
  readonly require: () => Promise<unknown>;
  readonly isDone: () => boolean;
  readonly run: (signal: AbortSignal, advance: (share: number) => void) => Promise<unknown>;
}

function compile(names: readonly Program[], seconds: number, packages: number): Step {
  return {
    title: names.join(", "),
    seconds,
    require: requireGo,
    isDone: () => names.every((name) => existsSync(pathOf(name))),
    run: (signal, advance) => goBuild(names, signal, () => advance(1 / packages)),
  };
}

/** Uses the network while another step has the processors. A failure shows when the download is needed. */
function alsoDownloadingArgo(step: Step): Step {
  return {
    ...step,
    run: (signal, advance) =>
      Promise.all([step.run(signal, advance), downloadArgoDependencies(signal).catch(() => {})]),
  };
}

export const apiServerSteps: readonly Step[] = [
  {
    title: "Argo's source",
    seconds: 10,
    require: requireGo,
    isDone: () => existsSync(argoSource),
    run: fetchArgoSource,
  },
  compile(["kube-apiserver", "etcd"], 330, 2184),
];

export const programSteps: readonly Step[] = [
  ...apiServerSteps,
  alsoDownloadingArgo(compile(["kubectl", "kube-controller-manager"], 100, 554)),
  compile(["workflow-controller", "argoexec", "argo"], 225, 1906),
  compile(["helm"], 25, 240),
];

export const allSteps: readonly Step[] = [
  ...programSteps,
  { title: "ansible-core", seconds: 15, require: requirePython, isDone: hasAnsible, run: installAnsible },
];

/** Does the steps that are not done, in order, and calls `onStep` after each. Returns at once if none is missing. */
export async function build(
  steps: readonly Step[],
  signal: AbortSignal,
  report: Report,
  onStep = () => {},
): Promise<void> {
  const missing = steps.filter((step) => !step.isDone());
  if (missing.length === 0) return;
  for (const require of new Set(missing.map((step) => step.require))) await require();
  await mkdir(cacheFolder, { recursive: true });
  const work = missing.reduce((sum, step) => sum + step.seconds, 0);
  const started = Date.now();
  const timeLeft = (done: number): string => estimate(done, work, (Date.now() - started) / 1000);
  report(`Building into ${cacheFolder}. This happens once, and takes ${timeLeft(0)} on this machine.`);
  let done = 0;
  for (const [index, step] of missing.entries()) {
    let share = 0;
    const show = (): void => {
      const now = done + step.seconds * Math.min(share, 0.95);
      report(
        `[${index + 1}/${missing.length}] ${step.title} (${Math.floor((100 * now) / work)}% in all, ${timeLeft(now)} left)`,
      );
    };
    const unlock = await takeTurn(step, signal, report);
    const ticker = setInterval(show, 30_000);
    try {
      if (!step.isDone()) {
        show();
        await step.run(signal, (more) => {
          share += more;
        });
      }
    } finally {
      clearInterval(ticker);
      unlock?.();
    }
    done += step.seconds;
    onStep();
  }
}

/** Waits until the cache is free, or until whoever holds it has done the step. */
async function takeTurn(step: Step, signal: AbortSignal, report: Report): Promise<(() => void) | undefined> {
  for (let waited = 0; !step.isDone(); waited++) {
    const unlock = await tryLock(cacheFolder);
    if (unlock) return unlock;
    if (waited % 60 === 0) report(`Waiting for another process that is building ${step.title}.`);
    await sleep(1000, undefined, { signal });
  }
  return undefined;
}

/** Starts from the number of cores, and trusts the observed pace more as the work goes on. */
function estimate(done: number, work: number, elapsed: number): string {
  const expectedPace = Math.max(2 / availableParallelism(), 0.3);
  const trust = 120;
  const pace = (elapsed + expectedPace * trust) / (done + trust);
  const minutes = Math.round(((work - done) * pace) / 60);
  return minutes <= 1 ? "about a minute" : `about ${minutes} minutes`;
}
