import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { millrace } from "../support/cli.ts";
import { eventually, privateApiServer } from "../support/cluster.ts";
import { startService } from "../support/service.ts";
import { lacksShared, sharedPath } from "../support/shared.ts";
import { editByHand } from "../support/tools.ts";

const REPOSITORIES = [
  { name: "diamond", changed: ["if-else.yaml", "conditional-steps"], removed: ["pytorch.yaml", "pytorch-example"] },
  {
    name: "understack",
    changed: ["workflowtemplates/ansible-run.yaml", "ansible-workflow-template"],
    removed: ["workflowtemplates/enroll-fw.yaml", "enroll-fw"],
  },
];

// These servers have no Argo controller, so nothing of other people's is ever run.
describe.skipIf(lacksShared("corpus")).each(["full", "minimal"])("real repositories, with Argo's %s CRDs", (crds) => {
  let cluster, git;
  beforeAll(async () => {
    [cluster, git] = [await privateApiServer({ crds }), await startGitServer()];
    await eventually(() =>
      cluster.kubectl("get", "cronworkflows,workflowtemplates,clusterworkflowtemplates").then(() => true),
    );
  });
  afterAll(() => Promise.all([cluster?.close(), git?.close()]));

  test.each(REPOSITORIES)("$name is adopted from kubectl, changed and pruned with nothing lost", async (given) => {
    const { name, changed, removed } = given;
    const [app, repo, folder] = [await newApp({ name, cluster }), await git.newRepo(), sharedPath("corpus", name)];
    const rendered = await millrace(["render", "-o", "json", folder]);
    const objects = rendered.json().items;
    // The full CRDs refuse some of these files as they are written, so kubectl gets them converted.
    const files = crds === "full" ? ["-f-", { input: rendered.stdout }] : ["-R", "-f", folder];
    await cluster.kubectl("-n", app.namespace, "apply", ...files);
    for (const object of objects) {
      await editByHand(cluster, app.namespace, object, ({ kind, metadata, spec }) => {
        metadata.labels = { ...metadata.labels, "on-call": "night" };
        metadata.annotations["example.com/ticket"] = "42";
        Object.assign(spec, kind === "CronWorkflow" ? { suspend: true } : { priority: 3 });
      });
    }
    const before = await Promise.all(objects.map(app.find));
    const { changes } = await app.json("plan", "-f", folder);
    for (const { kind, removes } of changes.filter(({ kind }) => kind !== "CronWorkflow")) {
      expect(removes, kind).toContain("spec.priority");
    }

    const revision = await repo.commitFolder(folder);
    const service = await startService([app.from(repo)], { kubeconfig: cluster.kubeconfig });
    await service.result(name, revision);
    const edited = (await repo.git("show", `HEAD:${changed[0]}`)).replace("\nspec:\n", "\nspec:\n  parallelism: 7\n");
    await service.push(name, repo, { [changed[0]]: edited });
    await service.push(name, repo, { [removed[0]]: null });

    for (const [at, object] of objects.entries()) {
      const live = await app.find(object);
      const { uid, labels, annotations } = before[at].metadata;
      if (object.metadata.name === removed[1]) {
        expect(live).toBeUndefined();
        continue;
      }
      expect(live.metadata).toMatchObject({ uid, labels, annotations });
      const added =
        object.kind === "CronWorkflow" ? { suspend: true } : object.metadata.name === changed[1] && { parallelism: 7 };
      expect(live.spec).toMatchObject({ ...object.spec, ...added });
      expect(live.spec.priority).toBeUndefined();
    }
    expect(await service.metric(`millrace_drift_repairs_total{app="${name}"}`)).toBe(0);
    await service.stop();
  });
});
