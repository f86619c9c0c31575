import { describe, expect, test } from "vitest";
import { newApp, opsOf } from "../support/app.ts";
import { folderOf } from "../support/cli.ts";
import * as make from "../support/objects.ts";

const { annotated, configMap } = make;
const kept = configMap("kept");
const replaceable = (object) => annotated(object, { "millrace.dev/update": "replace" });

describe("without consent", () => {
  test("a replacement takes no claim with it", async () => {
    const app = await newApp();
    const db = (storage) => replaceable(make.statefulSet("db", { replicas: 0, storage }));
    await app.deploy([db("1Gi")]);
    const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: await app.uid(db()) }];
    await app.create({ ...make.claim("data"), metadata: { name: "data", ownerReferences } });
    expect((await app.tryDeploy([db("2Gi")])).stderr).toMatch(
      /would delete PersistentVolumeClaim \S+data, which it owns/,
    );
    expect(opsOf(await app.deploy([db("2Gi")], "--confirm-prune"))).toEqual(["replace StatefulSet db"]);
  });

  test("a replacement loses nothing that git never stated", async () => {
    const app = await newApp();
    await app.create({ ...configMap("frozen", { ours: "1", theirs: "1" }), immutable: true });
    const frozen = replaceable({ ...configMap("frozen", { ours: "2" }), immutable: true });
    expect((await app.tryDeploy([frozen])).stderr).toContain("the part of it that git does not state");
    const { stdout } = await app.plan([annotated(frozen, { "millrace.dev/prune": "allow" })]);
    expect(stdout).toMatch(/^replace [\s\S]*^- {2}theirs: "1"$/m);
  });

  test("only hooks of an install or a sync are applied", async () => {
    const app = await newApp();
    const hooks = (annotation, events) =>
      events.map((event) => annotated(configMap(event.toLowerCase().replace(/\W+/g, "-")), { [annotation]: event }));
    const onFailure = annotated(make.workflow("restore", "t"), {
      "millrace.dev/run": "once",
      "argocd.argoproj.io/hook": "SyncFail",
    });
    const result = await app.deploy([
      ...hooks("helm.sh/hook", ["pre-delete", "test", "post-rollback", "post-install, pre-delete"]),
      ...hooks("argocd.argoproj.io/hook", ["PostDelete", "PreDelete", "SyncFail", "Skip", "PreSync"]),
      make.template("t"),
      onFailure,
    ]);
    expect([opsOf(result), result.runs]).toEqual([
      ["create ConfigMap post-install-pre-delete", "create ConfigMap presync", "create WorkflowTemplate t"],
      [],
    ]);
  });

  test("a chart's generated values stay, while the rest of it follows git", async () => {
    const app = await newApp();
    const web = (flags) => {
      const container = { args: [...flags, "--token={{ randAlpha 20 }}", "--key", "{{ randAlpha 20 }}"] };
      const object = make.deployment("web", { replicas: 0, container });
      object.spec.template.metadata.annotations = { rollme: "{{ randAlpha 20 }}" };
      return object;
    };
    const job = make.job("migrate-{{ randAlphaNum 5 | lower }}", "true");
    const db = (host, user = "app") =>
      make.secret("db", {
        word: "{{ $word }}",
        config: `key: {{ randAlpha 9 }}\nurl: db://${user}:{{ $word }}@${host}/main`,
      });
    const deploy = (...objects) => {
      const chart = folderOf({
        "Chart.yaml": "apiVersion: v2\nname: db\nversion: 1.0.0\n",
        "templates/all.yaml": `{{- $word := randAlphaNum 16 }}\n${make.file(...objects)}`,
      });
      return app.run("deploy", ["--yes", "--no-wait", "-o", "json", "-f", chart]);
    };
    const dataOf = async (name) =>
      Object.fromEntries(
        Object.entries((await app.find(make.secret(name))).data).map(([key, text]) => [key, atob(text)]),
      );
    const podOf = async () => (await app.find(web([]))).spec.template;
    await deploy(db("one"), web([]), job);
    const [first, pod] = [await dataOf("db"), await podOf()];
    expect(opsOf((await deploy(db("one"), web([]), job)).json())).toEqual([]);

    await deploy(db("two"), web(["--verbose"]), make.secret("binding", { word: "{{ $word }}" }));
    expect(await dataOf("db")).toEqual({ ...first, config: first.config.replace("@one/", "@two/") });
    expect(await dataOf("binding")).toEqual({ word: first.word });
    expect((await podOf()).spec.containers[0].args).toEqual(["--verbose", ...pod.spec.containers[0].args]);
    expect((await podOf()).metadata.annotations.rollme).not.toBe(pod.metadata.annotations.rollme);

    await app.patch(db(""), { stringData: { config: "in another form" } });
    expect((await deploy(db("three"))).stderr).toContain("cannot find that part in the live value");
  });

  test("nothing with a misspelt protection is pruned", async () => {
    const app = await newApp();
    const slips = [
      ["argocd.argoproj.io/sync-options", "Prune=flase"],
      ["argocd.argoproj.io/sync-options", "Prnue=false"],
      ["argocd.argoproj.io/sync-options", "Validate=false Prune=false"],
      ["argocd.argoproj.io/sync-option", "Prune=false"],
      ["helm.sh/resource-policy", "kep"],
      ["kustomize.toolkit.fluxcd.io/ssa", "Ingore"],
      ["kapp.k14s.io/delete-stratgey", "orphan"],
      ["millrace.dev/purne", "never"],
      ["millrace/prune", "never"],
    ].map(([name, value], at) => annotated(configMap(`slip-${at}`), { [name]: value }));
    const other = annotated(configMap("other"), {
      "argocd.argoproj.io/sync-options": "Validate=false,PrunePropagationPolicy=orphan",
    });
    await app.deploy([kept, other, ...slips]);
    const result = await app.deploy([kept]);
    expect([opsOf(result), result.held.length]).toEqual([["delete ConfigMap other"], slips.length]);
  });
});
