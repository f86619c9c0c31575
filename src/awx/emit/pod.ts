import { readFileSync } from "node:fs";
import type { Fields } from "../../lib/fields.ts";
import type { Environment } from "../model/definitions.ts";
import { CONTEXT_PARAMETER, LAUNCH_PARAMETER, passwordsSecretOf, REPORT_OUTPUT } from "../model/descriptor.ts";
import { kubernetesLabels } from "../model/names.ts";
import type { AwxOptions } from "../model/options.ts";

const DEFAULT_IMAGE = "quay.io/ansible/awx-ee:latest";
/** The user of the images that ansible-builder makes. */
const DEFAULT_USER = 1000;
export const OMITTED_INPUT = "omitted";
export const NODE_INPUTS = { parameters: [{ name: OMITTED_INPUT, default: "" }] };

/**
 * Reports are passed as outputs of the whole run. Task outputs would be stored again for every later node, and a failed
 * DAG has none.
 */
const ALL_REPORTS = "{{=toJson(get(get(workflow, 'outputs') ?? {}, 'parameters') ?? {})}}";

interface Pod {
  /** The tasks that lead to the node. */
  readonly path: readonly string[];
  readonly environment?: Environment;
  readonly secrets: readonly string[];
  readonly hasPasswords: boolean;
  readonly labels: readonly string[];
}

function imageOf(options: AwxOptions, environment?: Environment): string {
  return environment?.image ?? options.image ?? DEFAULT_IMAGE;
}

export function podSecurityOf({ runAsUser = DEFAULT_USER }: AwxOptions): Fields {
  // These images let group 0 write wherever Ansible needs to.
  return { runAsUser, runAsGroup: 0, runAsNonRoot: runAsUser !== 0, seccompProfile: { type: "RuntimeDefault" } };
}

/** Returns what all pods share. The runner is in `env`, because Argo does not take a script's source from defaults. */
export function podDefaults(options: AwxOptions, plan: string): Fields {
  const env = [
    { name: "MILLRACE_PLAN", value: plan },
    { name: "MILLRACE_RUNNER", value: runnerCode() },
  ];
  return { script: { image: imageOf(options), env } };
}

export function podTemplate(options: AwxOptions, { path, environment, secrets, hasPasswords, labels }: Pod): Fields {
  const mounts = [
    ...secrets.map((secret, index) => ({ name: `secret-${index}`, secret, mountPath: `/awx/secrets/${secret}` })),
    ...(hasPasswords
      ? [{ name: "passwords", secret: passwordsSecretOf("{{workflow.uid}}"), mountPath: "/awx/passwords" }]
      : []),
  ];
  const env = {
    MILLRACE_RUN: "{{workflow.name}}",
    MILLRACE_NODE: path.join("_"),
    MILLRACE_LAUNCH: `{{workflow.parameters.${LAUNCH_PARAMETER}}}`,
    MILLRACE_CONTEXT: `{{workflow.parameters.${CONTEXT_PARAMETER}}}`,
    MILLRACE_REPORTS: ALL_REPORTS,
    MILLRACE_OMITTED: `{{inputs.parameters.${OMITTED_INPUT}}}`,
  };
  return {
    metadata: labels.length > 0 ? { labels: kubernetesLabels(labels) } : undefined,
    inputs: NODE_INPUTS,
    script: {
      image: imageOf(options, environment),
      imagePullPolicy: environment?.pullPolicy,
      command: ["python3"],
      source: 'import os; exec(os.environ["MILLRACE_RUNNER"])',
      env: Object.entries(env).map(([name, value]) => ({ name, value })),
      securityContext:
        options.runAsUser === 0 ? undefined : { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
      volumeMounts: [
        { name: "runner", mountPath: "/runner" },
        ...mounts.map(({ name, mountPath }) => ({ name, mountPath, readOnly: true })),
      ],
    },
    // A missing Secret that is required leaves the pod pending forever. With `optional`, the job fails and names it.
    volumes: [
      { name: "runner", emptyDir: {} },
      ...mounts.map(({ name, secret }) => ({ name, secret: { secretName: secret, optional: true } })),
    ],
    outputs: {
      parameters: [
        {
          name: REPORT_OUTPUT,
          globalName: path.join("_") || REPORT_OUTPUT,
          valueFrom: { path: "/runner/report", default: "{}" },
        },
      ],
    },
  };
}

const MODULES = [
  "main",
  "pod",
  "reports",
  "variables",
  "credentials",
  "project",
  "inventory",
  "playbook",
  "millrace_stats",
];

let runner: string | undefined;

/** Returns the Python that every pod runs. It is embedded verbatim, so any edit in runner/ changes users' manifests. */
function runnerCode(): string {
  const read = (name: string): string =>
    readFileSync(new URL(`../runner/${name}.py`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
  runner ??= [
    "FILES = {}\n",
    ...MODULES.map((name) => `FILES["${name}.py"] = r'''\n${read(name)}'''\n`),
    read("start"),
  ].join("\n");
  return runner;
}
