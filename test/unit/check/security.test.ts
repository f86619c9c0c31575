import { describe, expect, test } from "vitest";
import { checkManifests } from "../../../src/check/check.ts";
import { keyOf } from "../../../src/model/object.ts";
import { argo, check, cluster, container, cron, loadText, summarize } from "./commit.ts";
import { hardContainer, hardened, hardPod, PODS } from "./pods.ts";

const template = (spec, name = "job") => argo("WorkflowTemplate", name, spec);
const rulesOf = (problems) => [...new Set(problems.map(({ severity, rule }) => `${severity} ${rule}`))];

test.each(PODS)("a pod with %s meets: %s", (_, standard, changes) => {
  const judge = (policy) => rulesOf(check([template(hardened(changes))], { policy }));
  expect(judge("restricted")).toEqual(standard === "restricted" ? [] : ["error pod-security"]);
  expect(judge("baseline")).toEqual(standard === "none" ? ["error pod-security"] : []);
  expect(judge(undefined)).toEqual(standard === "none" ? ["warning pod-security"] : []);
});

test("a violation is reported once, on the line of the patch that causes it", () => {
  const text = `apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: {name: job}
spec:
  podSpecPatch: |
    priorityClassName: low
    hostPID: true
  templates:
    - {name: a, container: {image: alpine}}
    - {name: b, container: {image: alpine}}`;
  expect(checkManifests(loadText(text))).toMatchObject([{ rule: "pod-security", line: 7, column: 5 }]);
});

test.each([
  [
    "an inline template",
    { templates: [{ name: "a", steps: [[{ name: "a", inline: { container, podSpecPatch: "hostPID: true" } }]] }] },
  ],
  ["the pod that deletes artifacts", { artifactGC: { podSpecPatch: "hostPID: true" } }],
  ["the agent of HTTP templates", { podSpecPatch: "hostPID: true", templates: [{ name: "a", http: { url: "a" } }] }],
  [
    "a pod that a resource template creates",
    { templates: [{ name: "a", resource: { action: "create", manifest: "kind: Pod\nspec: {hostPID: true}" } }] },
  ],
  [
    "a pod in a List that a resource template creates",
    {
      templates: [
        {
          name: "a",
          resource: { action: "apply", manifest: "kind: List\nitems: [{kind: Pod, spec: {hostPID: true}}]" },
        },
      ],
    },
  ],
  [
    "a pod that a resource template may create",
    {
      templates: [
        {
          name: "a",
          steps: [
            [
              {
                name: "a",
                inline: { resource: { action: "{{='create'}}", manifest: "kind: Pod\nspec: {hostPID: true}" } },
              },
            ],
          ],
        },
      ],
    },
  ],
])("%s is judged too", (_, spec) => {
  expect(rulesOf(check([template(spec)], { policy: "baseline" }))).toEqual(["error pod-security"]);
});

describe("a called template runs under its caller's spec", () => {
  const library = template(
    { templates: [{ name: "work", container: { ...container, securityContext: hardContainer } }] },
    "library",
  );
  const caller = (name, spec) =>
    template(
      {
        entrypoint: "main",
        templates: [{ name: "main", steps: [[{ name: "a", templateRef: { name: "library", template: "work" } }]] }],
        ...spec,
      },
      name,
    );
  const blamed = (objects, context = {}) => [
    ...new Set(summarize(check(objects, { policy: "restricted", ...context }))),
  ];

  test("so a caller can harden it", () => {
    expect(blamed([library, caller("hard", { securityContext: hardPod })])).toEqual([]);
  });

  test("and the caller that does not is to blame", () => {
    expect(blamed([library, caller("hard", { securityContext: hardPod }), caller("soft")])).toEqual([
      "error pod-security in soft",
    ]);
    expect(blamed([library, caller("soft")])).toEqual(["error pod-security in library"]);
  });

  test("also when it lives in the cluster", () => {
    const live = cluster({ templates: new Map([[keyOf(library), library]]) });
    expect(blamed([caller("soft")], { cluster: live })).toEqual(["error pod-security in soft"]);
  });
});

describe("parameters in a patch", () => {
  const judge = (podSpecPatch, policy) =>
    rulesOf(
      check([template(hardened({ spec: { podSpecPatch, arguments: { parameters: [{ name: "p" }] } } }))], { policy }),
    );
  const limit = (value) => `containers: [{name: main, resources: {limits: {cpu: "${value}"}}}]`;

  test.each([
    "{{workflow.parameters.p}}",
    "hostPID: {{workflow.parameters.p}}",
    "{{workflow.parameters.p}}: true",
    "containers: [{name: main, securityContext: {{workflow.parameters.p}} }]",
    "containers: [{{workflow.parameters.p}}]",
    "volumes: {{=workflow.parameters.p}}",
    "serviceAccountName: a-{{workflow.parameters.p}}",
  ])("%s is an error under a policy", (patch) => {
    expect(judge(patch, "baseline")).toContain("error steerable-patch");
    expect(judge(patch, undefined).filter((rule) => rule.startsWith("error"))).toEqual([]);
  });

  test("are shown as they are written", () => {
    const [problem] = check([template(hardened({ spec: { podSpecPatch: "hostPID: {{workflow.name}}" } }))]);
    expect(problem.message).toContain('sets hostPID to "{{workflow.name}}"');
  });

  test.each([
    ["its spec", (patch) => ({ spec: patch })],
    ["a template", (patch) => ({ template: patch })],
    ["its defaults", (patch) => ({ spec: { templateDefaults: patch } })],
    ["its artifactGC", (patch) => ({ spec: { artifactGC: patch } })],
  ])("of a template in the cluster count, in %s", (_, place) => {
    const live = template(hardened(place({ podSpecPatch: "{{workflow.name}}" })));
    const context = { policy: "baseline", cluster: cluster({ templates: new Map([[keyOf(live), live]]) }) };
    const user = cron("nightly", { workflowTemplateRef: { name: "job" } });
    expect(rulesOf(check([user], context))).toEqual(["error steerable-patch"]);
  });

  test("in a resource limit they are a warning, unless they can only be a number", () => {
    expect(judge(limit("{{workflow.parameters.p}}"), "baseline")).toEqual(["warning injectable-patch"]);
    expect(judge(limit("{{=asInt(workflow.parameters.p) * 2}}"), "baseline")).toEqual([]);
    expect(judge(limit("{{workflow.parameters.p}}"), undefined)).toEqual([]);
  });
});

test("a key that cannot be judged is an error under a policy, also in a patch of a template in the cluster", () => {
  const odd = template(hardened({ template: { podSpecPatch: "securityContext: {$retainKeys: [fsGroup]}" } }));
  const user = cron("nightly", { workflowTemplateRef: { name: "job" } });
  const live = cluster({ templates: new Map([[keyOf(odd), odd]]) });
  expect(summarize(check([user, odd], { policy: "baseline" }))).toEqual(["error pod-security in job"]);
  expect(summarize(check([user], { policy: "baseline", cluster: live }))).toEqual(["error pod-security in nightly"]);
});

describe("a user of workflowTemplateRef", () => {
  const base = template(
    hardened({
      spec: {
        serviceAccountName: "reader",
        automountServiceAccountToken: false,
        podSpecPatch: JSON.stringify({
          containers: [{ name: "main", securityContext: { readOnlyRootFilesystem: true } }],
        }),
      },
    }),
  );
  const user = (spec) => cron("nightly", { workflowTemplateRef: { name: "job" }, ...spec });
  const keeping = (main) => ({
    podSpecPatch: JSON.stringify({
      containers: [{ name: "main", securityContext: { readOnlyRootFilesystem: true }, ...main }],
    }),
  });

  test.each([
    ["a privileged patch", keeping({ securityContext: { privileged: true } })],
    ["another image", keeping({ image: "other" })],
    ["a patch that displaces the template's", { podSpecPatch: "priorityClassName: low" }],
    ["a patch from a parameter", { podSpecPatch: "{{workflow.name}}" }],
    ["the host's network", { hostNetwork: true }],
    ["another account", { serviceAccountName: "admin" }],
    ["the account's token", { automountServiceAccountToken: true }],
    ["root", { securityContext: { runAsNonRoot: false, runAsUser: 0 } }],
    ["a hostPath", { volumes: [{ name: "host", hostPath: { path: "/" } }] }],
    ["a sidecar", { templateDefaults: { sidecars: [{ name: "extra", ...container }] } }],
    ["a patch of the pod that deletes artifacts", { artifactGC: { podSpecPatch: "hostPID: true" } }],
  ])("may not bring %s", (_, spec) => {
    expect(new Set(summarize(check([base, user(spec)])))).toEqual(new Set(["error weakened-template in nightly"]));
  });

  test.each([
    ["resources", keeping({ resources: { limits: { cpu: 1 } } })],
    ["the same account", { serviceAccountName: "reader" }],
    ["another user", { securityContext: { runAsUser: 2000 } }],
    ["a claim", { volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }] }],
    ["garbage collection", { artifactGC: { strategy: "Never" }, ttlStrategy: { secondsAfterCompletion: 1 } }],
  ])("may bring %s", (_, spec) => {
    expect(check([base, user(spec)])).toEqual([]);
  });

  test("may repeat the variable that gives the image, but not swap it for another", () => {
    const [own, other] = ["{{workflow.parameters.own}}", "{{workflow.parameters.other}}"];
    const parameters = ["own", "other"].map((name) => ({ name, value: "alpine" }));
    const patched = template(hardened({ spec: { ...keeping({ image: own }), arguments: { parameters } } }));
    const judge = (main) => rulesOf(check([patched, user(keeping(main))]));
    expect(judge({ image: other })).toEqual(["error weakened-template"]);
    expect(judge({ workingDir: other, image: own })).toEqual([]);
  });

  test("is judged even when the template is elsewhere", () => {
    expect(rulesOf(check([user({ podSpecPatch: "hostPID: true" })]))).toContain("error weakened-template");
  });

  test("is warned when it picks an account that the template leaves open", () => {
    expect(rulesOf(check([template(hardened()), user({ serviceAccountName: "a" })]))).toEqual([
      "warning account-override",
    ]);
  });
});
