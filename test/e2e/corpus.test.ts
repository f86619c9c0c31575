import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp, writesOf } from "../support/app.ts";
import { millrace } from "../support/cli.ts";
import { eventually } from "../support/cluster.ts";
import { startService } from "../support/service.ts";
import { lacksShared, sharedPath } from "../support/shared.ts";

const APPS = [
  { name: "diamond", path: "diamond" },
  { name: "understack", path: "understack" },
  { name: "pipekit", path: "pipekit-ci", include: ["nfs/**", "common/**"] },
  { name: "downscale", path: "downscale-cmip6", onInvalid: "hold-back" },
];

describe.skipIf(lacksShared("corpus"))("real repositories", () => {
  let git, proxy, repo, apps, service, revision;
  const start = () =>
    startService(
      APPS.map((settings) => apps[settings.name].from(repo, settings)),
      { kubeconfig: proxy.kubeconfig },
    );
  const synced = () =>
    Promise.all(
      APPS.map(({ name, onInvalid }) => service.result(name, revision, onInvalid ? "rejected" : "succeeded")),
    );

  beforeAll(async () => {
    [git, proxy] = [await startGitServer(), await startFaultProxy()];
    repo = await git.newRepo();
    apps = {};
    for (const { name, path } of APPS) {
      apps[name] = await newApp({ name });
      revision = await repo.commitFolder(sharedPath("corpus", path), path);
    }
    service = await start();
    await synced();
  });
  afterAll(async () => {
    await service?.stop();
    // Their cluster templates and namespaces have fixed names.
    for (const app of Object.values(apps)) await app.run("delete", ["--yes", "--confirm-prune"]);
    await Promise.all([git.close(), proxy.close()]);
  });

  test("appear in the cluster whole, and under hold-back as far as they are sound", async () => {
    const sizeOf = async (...paths) =>
      (await millrace(["render", "-o", "json", ...paths.map((path) => sharedPath("corpus", path))])).json().items
        .length;
    const members = async (name) => (await apps[name].json("inspect")).objects.length;
    expect(await members("diamond")).toBe(await sizeOf("diamond"));
    expect(await members("understack")).toBe(await sizeOf("understack"));
    expect(await members("pipekit")).toBe(await sizeOf("pipekit-ci/nfs", "pipekit-ci/common"));
    const held = Number(/held back: (\d+)/.exec((await apps.downscale.record()).status.message)[1]);
    expect(held).toBeGreaterThan(0);
    expect(await members("downscale")).toBe((await sizeOf("downscale-cmip6")) - held);
  });

  test("take no write on a second sync", async () => {
    await service.stop();
    proxy.requests.length = 0;
    revision = await repo.commit({ "README.md": "A commit that changes no object." });
    service = await start();
    await synced();
    expect(writesOf(proxy).filter(({ path }) => !path.includes("/workflows/"))).toEqual([]);
  });

  test("follow an edit and a deletion by webhook", async () => {
    const path = "understack/workflowtemplates/ansible-run.yaml";
    const edited = (await repo.git("show", `HEAD:${path}`)).replace("\nspec:\n", "\nspec:\n  parallelism: 7\n");
    await service.push("understack", repo, { [path]: edited, "understack/cronworkflows/resync-nautobot.yaml": null });
    for (const op of ["update", "delete"]) {
      await eventually(async () => (await service.metric(`millrace_changes_total{app="understack",op="${op}"}`)) === 1);
    }
  });
});
