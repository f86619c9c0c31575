import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { ignore } from "../cluster/api.ts";
import { allSteps } from "../cluster/build.ts";
import type { Files } from "../servers/git-server.ts";
import { done, heading, note, say, showCommand } from "./narration.ts";
import { appName, program } from "./service.ts";
import type { Stage } from "./stage.ts";

/** The demo, in order. The scenes that only sync come first, because they can play while the rest is being built. */
export const scenes: readonly ((stage: Stage) => Promise<void>)[] = [
  firstSync,
  pushChange,
  pushRemoval,
  runWorkflow,
  approveRun,
  runAwxWorkflow,
];

interface Item {
  readonly kind: string;
  readonly metadata: { readonly name: string; readonly annotations?: Record<string, string> };
}

const argo = ({ namespace }: Stage): string => `/apis/argoproj.io/v1alpha1/namespaces/${namespace}`;

const template = (stage: Stage, name: string): Promise<Item | undefined> =>
  stage.api<Item>("GET", `${argo(stage)}/workflowtemplates/${name}`).catch(ignore(404));

async function firstSync(stage: Stage): Promise<void> {
  heading("The repository arrives in the cluster");
  const commit = await stage.repo.git("rev-parse", "HEAD");
  await stage.until(async () => {
    const metrics = await (await fetch(`${stage.service.url}/metrics`)).text();
    return metrics.includes(commit) && metrics.includes(`millrace_app_ready{app="${appName}"} 1`);
  });
  for (const plural of ["workflowtemplates", "cronworkflows"]) {
    const { items } = await stage.api<{ items: Item[] }>("GET", `${argo(stage)}/${plural}`);
    for (const { kind, metadata } of items) done(`${kind} ${metadata.name}`);
  }
}

async function pushChange(stage: Stage): Promise<void> {
  heading("A push changes a template");
  const [file, before, after] = ["river-report.yaml", "value: River levels", "value: Fresh from git"];
  const text = await readFile(join(stage.repo.work, file), "utf8");
  say(`${file}\n- ${before}\n+ ${after}`);
  const took = await push(stage, { [file]: text.replace(before, after) }, "Change the headline", async (commit) => {
    const changed = await template(stage, "river-report");
    return changed?.metadata.annotations?.["millrace.dev/revision"] === commit;
  });
  done(`WorkflowTemplate river-report was updated ${took}`);
}

async function pushRemoval(stage: Stage): Promise<void> {
  heading("A push removes one");
  const took = await push(
    stage,
    { "hello.yaml": null },
    "Remove hello.yaml",
    async () => !(await template(stage, "hello")),
  );
  done(`WorkflowTemplate hello was pruned ${took}`);
}

async function runWorkflow(stage: Stage): Promise<void> {
  heading("A workflow runs");
  if (allSteps.some((step) => !step.isDone()) && !process.env.MILLRACE_TEST_KUBECONFIG) {
    note(`Argo is still being built. Syncing works meanwhile: commit and push in ${stage.repo.work}.`);
  }
  await stage.canRun;
  await stage.millrace("run", "start", "river-report", "--wait");
}

async function approveRun(stage: Stage): Promise<void> {
  heading("A run waits for approval");
  const run = (await stage.millrace("run", "start", "open-sluice", "-p", "opening=full")).trim();
  await stage.runReaches(run, "waiting");
  await stage.millrace("run", "approve", run, "--comment", "The river is low");
  await stage.runReaches(run, "successful");
  await stage.millrace("run", "get", run);
}

async function runAwxWorkflow(stage: Stage): Promise<void> {
  heading("An AWX workflow runs, without AWX");
  if (!JSON.stringify(await stage.api("GET", "/api/v1/nodes")).includes('"address":"127.0.0.1"')) {
    note("Skipped: its jobs clone the demo's repository from loopback, which this cluster's pods do not share.");
    return;
  }
  say("awx/workflow.yml runs one playbook in stages, with a wait, an approval and a failure handler.");
  const run = (await stage.millrace("run", "start", "Release the shop", "-p", "version=2.1.0")).trim();
  await stage.runReaches(run, "waiting");
  await stage.millrace("run", "approve", run, "--node", "go-live");
  await stage.runReaches(run, "successful");
  await stage.millrace("run", "get", run);
  say("To see the failure handler, start it with -p smoke_test=fail as well.");
}

export function showHowToPush(stage: Stage): void {
  heading("Push a change of your own");
  showCommand(`cd "${stage.repo.work}"`);
  showCommand("$EDITOR river-report.yaml");
  showCommand('git commit -am "Try a change" && git push');
  say("It is live within three seconds. To look around:");
  showCommand(`alias millrace='KUBECONFIG="${stage.kubeconfig}" node "${program}"'`);
  showCommand(`millrace inspect -a ${appName} -n ${stage.namespace}`);
  showCommand(`millrace run list -n ${stage.namespace}`);
  showCommand(`curl ${stage.service.url}/metrics`);
}

/** Commits, pushes and sends the webhook, then waits for the effect and says how long it took. */
async function push(
  stage: Stage,
  files: Files,
  message: string,
  hasArrived: (commit: string) => Promise<boolean>,
): Promise<string> {
  showCommand(`git commit -am "${message}" && git push`);
  const commit = await stage.repo.commit(files, message);
  const pushed = performance.now();
  await stage.service.sendWebhook();
  await stage.until(() => hasArrived(commit));
  return `${((performance.now() - pushed) / 1000).toFixed(1)} s after commit ${commit.slice(0, 7)} was pushed`;
}
