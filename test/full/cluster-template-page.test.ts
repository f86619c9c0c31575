import { expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, newUser } from "../support/api.ts";
import { launchBrowser, openPage } from "../support/browser.ts";
import { millrace } from "../support/cli.ts";
import { api, kubeconfig, newNamespace, uniqueName } from "../support/cluster.ts";
import { file, template } from "../support/objects.ts";
import { startService } from "../support/service.ts";

test("a cluster template's page shows its runs in other namespaces", async () => {
  const [home, away, git, browser] = await Promise.all([
    newNamespace(),
    newNamespace(),
    startGitServer(),
    launchBrowser(),
  ]);
  const name = uniqueName("shared");
  onTestFinished(() => Promise.all([git.close(), browser.close()]));
  const repo = await git.newRepo();
  const commit = await repo.commit({ "a.yaml": file({ ...template(name), kind: "ClusterWorkflowTemplate" }) });
  const service = await startService([{ name: "library", namespace: home, repo: repo.url }]);
  onTestFinished(async () => {
    await service.stop();
    await api("DELETE", `/apis/argoproj.io/v1alpha1/clusterworkflowtemplates/${name}`);
  });
  await service.result("library", commit);
  const started = await millrace(["run", "start", name, "-n", away], { env: { KUBECONFIG: kubeconfig } });

  const user = await newUser(home, ADMIN);
  const rbac = `/apis/rbac.authorization.k8s.io/v1/namespaces/${away}`;
  await api("POST", `${rbac}/roles`, { metadata: { name }, rules: ADMIN });
  const subjects = [{ kind: "Group", name: `system:serviceaccounts:${home}` }];
  await api("POST", `${rbac}/rolebindings`, { metadata: { name }, roleRef: { kind: "Role", name }, subjects });
  const { page, faults } = await openPage(browser, `${service.url}/#token=${user.token}`);
  await page.goto(`${service.url}/#/templates/${home}/${name}?kind=ClusterWorkflowTemplate`);
  await page.getByRole("table").getByText(started.stdout.trim()).waitFor();
  expect(faults).toEqual([]);
});
