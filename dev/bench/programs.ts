import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { mkdir, rename } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, programSteps, type Report, type Step } from "../cluster/build.ts";
import { runJob } from "../cluster/child.ts";
import { compilerFlags, goEnv } from "../cluster/go-build.ts";
import { requireGo } from "../cluster/prerequisites.ts";
import { cacheFolder } from "../cluster/programs.ts";

const source = fileURLToPath(new URL("flux", import.meta.url));
const hash = createHash("sha256");
for (const file of ["go.sum", "main.go"]) hash.update(readFileSync(join(source, file)));

export const fluxProgram = join(cacheFolder, `flux-${hash.digest("hex").slice(0, 12)}`, "flux-apply");

const fluxStep: Step = {
  title: "Flux's apply library",
  seconds: 100,
  require: requireGo,
  isDone: () => existsSync(fluxProgram),
  async run(signal) {
    const partial = `${fluxProgram}.partial`;
    await mkdir(dirname(partial), { recursive: true });
    await runJob("nice", ["go", "build", compilerFlags, "-ldflags=-s -w", `-o=${partial}`], {
      cwd: source,
      env: goEnv,
      signal,
    });
    await rename(partial, fluxProgram);
  },
};

export function buildPrograms(withFlux: boolean, signal: AbortSignal, report: Report): Promise<void> {
  return build([...programSteps, ...(withFlux ? [fluxStep] : [])], signal, report);
}
