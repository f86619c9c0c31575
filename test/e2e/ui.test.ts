import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, newUser, right, SOURCES } from "../support/api.ts";
import { launchBrowser, openPage } from "../support/browser.ts";
import { api, newNamespace } from "../support/cluster.ts";
import { annotated, caller, configMap, file, schedule } from "../support/objects.ts";
import { gate, instant, sequence, shell, template, untilEnded, workflowOf } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const HOSTILE = `<img src=x onerror=alert(1)></p><script>alert(2)</script>"'&amp;`;

const quick = (labels = {}) => {
  const object = template("quick", [{ ...instant, name: "main" }]);
  return { ...object, metadata: { ...object.metadata, labels } };
};

const talk = shell("talk", 'printf "\\033[31m%s\\033[0m\\n" "$NOTE"');
talk.container.env = [{ name: "NOTE", value: "{{workflow.parameters.note}}" }];
const release = annotated(
  template("release", [sequence("main", "talk", "constructor:gate", "instant"), talk, gate, instant], {
    arguments: {
      parameters: [
        { name: "note", value: "none", description: HOSTILE },
        { name: "submit", value: "a", enum: ["a", "b"] },
      ],
    },
  }),
  { "workflows.argoproj.io/description": HOSTILE },
);

const SURVEY = `
controller_workflows:
  - name: Survey
    survey_enabled: true
    survey_spec:
      name: Survey
      spec:
        - { question_name: "How many <b>hosts</b>?", variable: hosts, type: integer, required: true, min: 1, max: 9 }
        - { question_name: Regions, variable: regions, type: multiselect, required: false, choices: [north, south, west], default: [north] }
    simplified_workflow_nodes:
      - { identifier: ask, approval_node: { name: Go? } }
`;

let browser, git, service, apps, repos, namespace, admin, first;

beforeAll(async () => {
  [browser, git, namespace] = await Promise.all([launchBrowser(), startGitServer(), newNamespace("page")]);
  repos = { shop: await git.newRepo(), shifting: await git.newRepo() };
  const outputs = { parameters: [{ name: "ticket", valueFrom: { supplied: {} } }] };
  const gated = template("gated", [sequence("main", "gate", "last:gate"), { ...gate, outputs }]);
  first = await repos.shop.commit(
    { "a.yaml": file(release, gated, caller("outer", "gated"), schedule("yearly", "outer")), "awx.yml": SURVEY },
    HOSTILE,
  );
  const shifting = await repos.shifting.commit({ "a.yaml": file(configMap("settings"), quick()) });
  apps = [
    { name: "shop", namespace, repo: repos.shop.url },
    { name: "shifting", namespace, repo: repos.shifting.url, drift: "report" },
  ];
  [service, admin] = await Promise.all([startService(apps), newUser(namespace, ADMIN)]);
  await Promise.all([service.result("shop", first), service.result("shifting", shifting)]);
}, 600_000);

afterAll(() => Promise.all([browser?.close(), git?.close()]));

/** Runs a visit, and fails it if the page crashed, ran a user's text or asked another host for anything. */
async function visit(user, hash, act, { url = service.url, ...options } = {}) {
  const { page, faults } = await openPage(browser, user ? `${url}/#token=${user.token}` : url, options);
  try {
    if (hash) await page.goto(`${url}/#${hash}`);
    await act(page);
    expect(await page.locator("body img, body script").count()).toBe(0);
    expect(faults).toEqual([]);
  } finally {
    await page.context().close();
  }
}

const shows = (place, text) => place.getByText(text).first().waitFor();
const button = (place, name) => place.getByRole("button", { name, exact: true });
const link = (place, name) => place.getByRole("link", { name }).first();
const runOn = (page) => page.waitForURL(/#\/runs\//).then(() => page.url().split("/").at(-1));

const start = async (name) => {
  const headers = { Authorization: `Bearer ${admin.token}` };
  return (
    await fetch(`${service.url}/api/v1/templates/${namespace}/${name}/launch`, { method: "POST", headers })
  ).json();
};

describe.concurrent("the web page", () => {
  test("launches a run by keyboard, and follows its graph and log to the end", () =>
    visit(admin, "/templates", async (page) => {
      await shows(page, HOSTILE);
      await page.keyboard.press("/");
      await page.keyboard.type("release");
      await page.getByRole("link", { name: "outer" }).waitFor({ state: "detached" });
      await page.keyboard.press("Tab");
      await page.keyboard.press("Enter");
      await shows(page, "No runs yet");

      await page.getByLabel("note").fill("{{workflow.uid}}");
      await page.keyboard.press("Enter");
      await shows(page.getByRole("alert"), "Argo would evaluate");
      await page.getByLabel("submit").selectOption("b");
      await page.getByLabel("note").fill(HOSTILE);
      await page.keyboard.press("Enter");
      const name = await runOn(page);
      const given = [
        { name: "note", value: HOSTILE },
        { name: "submit", value: "b" },
      ];
      expect((await workflowOf(namespace, name)).spec.arguments.parameters).toEqual(given);

      await page.getByRole("log").getByText(HOSTILE, { exact: true }).waitFor();
      const steps = page.getByRole("region", { name: "Steps" });
      await link(steps, /constructor waiting/).press("Enter");
      expect(page.url()).toContain("step=constructor");
      await page.getByLabel("Comment").fill(HOSTILE);
      await button(page, "Approve").press("Enter");
      await shows(page.getByRole("region", { name: "constructor", exact: true }), HOSTILE);
      await link(steps, /instant successful/).waitFor();
      const lefts = await steps
        .getByRole("link")
        .evaluateAll((nodes) => nodes.map((node) => node.getBoundingClientRect().left));
      expect(lefts[0] < lefts[1] && lefts[1] < lefts[2]).toBe(true);

      await button(page, "Relaunch").click();
      await button(page, "Cancel run").click();
      await button(page.getByRole("dialog"), "Cancel run").click();
      await shows(page, "Canceled by");
    }));

  test("follows an app live through drift, a rejected commit and a rollback", () =>
    visit(admin, "/apps", async (page) => {
      const row = page.getByRole("listitem").filter({ hasText: "shifting" });
      await shows(row, "succeeded");
      const early = await start("quick");
      await api("PATCH", `/api/v1/namespaces/${namespace}/configmaps/settings`, { data: { key: "edited" } });
      await shows(row, "1 drifted");

      const broken = `apiVersion: argoproj.io/v1alpha1\nkind: WorkflowTemplate\nmetadata: {name: broken}\nspec:\n  entrypoint: mian # ${HOSTILE}\n  templates: [{name: main, suspend: {}}]\n`;
      await service.push("shifting", repos.shifting, { "<b>broken.yaml": broken }, "rejected");
      await Promise.all(
        ["<b>broken.yaml:5:15", `entrypoint: mian # ${HOSTILE}`, 'Did you mean "main"?'].map((text) =>
          shows(row, text),
        ),
      );
      expect(await row.locator("mark").textContent()).toBe("mian");

      const files = {
        "<b>broken.yaml": null,
        "a.yaml": file(configMap("settings", { key: HOSTILE }), quick({ v: "2" })),
      };
      const second = await service.push("shifting", repos.shifting, files);
      const late = await start("quick");
      await link(row, "shifting").click();
      await link(page, "history").click();
      await shows(page, /update\s+WorkflowTemplate quick/);
      await link(page, "Compare").click();
      await shows(page, /^-\s+key: .*<img/);
      await page.goBack();
      await button(page, "Roll back").first().click();
      await button(page.getByRole("dialog"), "Roll back").click();
      await shows(page, `Rolled back to ${early.revision.slice(0, 7)}`);
      await button(page, "Pause").click();
      await shows(page, `Paused by ${namespace}/${admin.account}`);

      await Promise.all([early, late].map(({ name }) => untilEnded(namespace, name)));
      await page.goto(`${service.url}/#/templates/${namespace}/quick`);
      await shows(page, "2 of 2 succeeded");
      const marks = await page.getByRole("figure").locator("code").allTextContents();
      expect(marks.sort()).toEqual([early.revision, second].map((revision) => revision.slice(0, 7)).sort());
    }));

  test("shows an app's objects, references and schedules, each at a URL of its own", () =>
    visit(admin, `/apps/${namespace}/shop`, async (page) => {
      await shows(page, HOSTILE);
      await shows(page.getByRole("row", { name: /^release WorkflowTemplate healthy/ }), first.slice(0, 7));
      await link(page, "references").click();
      await page.getByLabel("Find a template").fill("outer");
      await page.reload();
      await link(page, "yearly CronWorkflow").waitFor();
      expect((await page.locator(".node b").allTextContents()).sort()).toEqual(["gated", "outer", "yearly"]);
      expect(await page.locator(".graph > div > svg path").count()).toBe(2);
      await link(page, "schedules").click();
      await shows(page.getByRole("row", { name: /yearly scheduled 0 3 1 1/ }), /^in \d/);
      expect(await page.title()).toBe("shop · millrace");
    }));

  test("searches at the bare address, and shows the next user nothing of the last", () =>
    visit(undefined, undefined, async (page) => {
      const signIn = async () => {
        await page.getByLabel("Kubernetes token").fill(admin.token);
        await page.keyboard.press("Enter");
        await link(page, "shop").waitFor();
      };
      await signIn();
      await page.getByLabel("Find an app").fill("shop");
      await link(page, "shifting").waitFor({ state: "detached" });
      expect(page.url()).toBe(`${service.url}/#/?search=shop`);

      await link(page, "shop").click();
      await button(page, "Sync").click();
      await shows(page, "Sync requested.");
      await link(page, "Apps").click();
      await button(page, "Sign out").click();
      await signIn();
      expect(await page.getByText("Sync requested.").count()).toBe(0);
    }));

  test("gives an approver an inbox", async () => {
    const rules = [right(SOURCES, ["get", "approve"], ["gated"])];
    await visit(await newUser(namespace, rules), "/apps", async (page) => {
      await shows(page, "No apps to show");
      await link(page, "Approvals").click();
      await shows(page, "Nothing waits for you");
      const { name } = await start("gated");
      await link(page, "Approvals 1").waitFor();
      await page.getByLabel("ticket").fill("T-17");
      await button(page, "Approve").click();
      await button(page.getByRole("region", { name: "gated: last" }), "Deny").click();
      await shows(page, "Nothing waits for you");
      const nodes = JSON.stringify((await workflowOf(namespace, name)).status.nodes);
      for (const text of ["T-17", "Approved by", "Denied by"]) expect(nodes).toContain(text);

      await page.goto(`${service.url}/#/templates/${namespace}/gated`);
      await shows(page, "You may not launch this");
    });
  });

  test("builds a launch form from a survey", async () => {
    const launcher = await newUser(namespace, [right(SOURCES, ["get", "launch"], ["survey"])]);
    await visit(launcher, `/templates/${namespace}/survey`, async (page) => {
      await page.getByLabel("How many <b>hosts</b>?").fill("3");
      await page.getByLabel("west").check();
      await button(page, "Launch").click();
      const { parameters } = (await workflowOf(namespace, await runOn(page))).spec.arguments;
      await shows(page, "You may not read these logs");
      await shows(page.getByRole("region", { name: "Approve ask?" }), "Go?");
      expect(JSON.parse(parameters.find(({ name }) => name === "launch").value).extra_vars).toEqual({
        hosts: 3,
        regions: ["north", "west"],
      });
    });
  });

  test("signs in and out, switches theme, and says what went wrong", async () => {
    const [own, user] = await Promise.all([startService([]), newUser(namespace, ADMIN)]);
    const tour = async (page) => {
      await page.getByLabel("Kubernetes token").fill("made-up");
      await page.keyboard.press("Enter");
      await shows(page.getByRole("alert"), "does not accept this token");
      await page.goto(`${own.url}/#token=${user.token}`);
      await shows(page, "No apps to show");
      expect(page.url()).toBe(`${own.url}/#/apps`);
      await page.goBack();
      expect(page.url() + (await page.evaluate(() => JSON.stringify(localStorage) + document.cookie))).not.toContain(
        user.token,
      );

      const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
      expect(await background()).toBe("rgb(13, 18, 22)");
      await button(page, "Light or dark").click();
      expect(await background()).toBe("rgb(245, 246, 247)");

      const views = [
        ["/runs", "No runs"],
        ["/apps/other/shop", "Not allowed"],
        [`/runs/${namespace}/gone`, "There is no run"],
        [`/runs/%2e%2e/${encodeURIComponent(HOSTILE)}`, "Not found"],
        ["/constructor", "no such page"],
      ];
      for (const [hash, text] of views) {
        await page.goto(`${own.url}/#${hash}`);
        await shows(page, text);
      }
      const tab = await page.context().newPage();
      await tab.goto(`${own.url}/#/approvals`);
      await shows(tab, "Nothing waits for you");
      await own.stop();
      await shows(page, "Reconnecting");
      await link(page, "Templates").click();
      await shows(page.getByRole("alert"), "cannot be reached");
      await button(page, "Sign out").click();
      await tab.getByLabel("Kubernetes token").waitFor();
    };
    await visit(undefined, undefined, tour, { url: own.url, colorScheme: "dark" });
  });

  test("is small, and served under a strict policy", async () => {
    const response = await fetch(service.url);
    const policy = response.headers.get("content-security-policy");
    expect(policy).toMatch(/^default-src 'none'; script-src 'self'; .*frame-ancestors 'none'/);
    expect(policy).not.toMatch(/unsafe|\*|http/);
    const assets = (await response.text()).match(/assets\/[^"]+/g);
    const sizes = await Promise.all(
      assets.map(async (path) =>
        Number((await fetch(`${service.url}/${path}`, { method: "HEAD" })).headers.get("content-length")),
      ),
    );
    expect(sizes).not.toContain(0);
    expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(32 << 10);
    for (const path of ["assets/..%2F..%2Fmain.js", "assets/none.js", "main.js"]) {
      expect((await fetch(`${service.url}/${path}`)).status).toBe(404);
    }
  });
});
