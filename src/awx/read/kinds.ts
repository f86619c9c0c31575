interface KindNames {
  /** The kind's name in messages. */
  readonly noun: string;
  /** The list in `awx export`. */
  readonly exported?: string;
  /** The list of infra.aap_configuration, after its prefix. */
  readonly listed?: string;
  /** An item must have one of these fields, because other tools have lists with the same name. */
  readonly markers: readonly string[];
}

/** Each key is the name of an `awx.awx` module, which is also the `type` in a reference. */
export const KINDS = {
  workflow_job_template: {
    noun: "workflow",
    exported: "workflow_job_templates",
    listed: "workflows",
    markers: ["name"],
  },
  workflow_job_template_node: { noun: "node", markers: ["identifier"] },
  job_template: {
    noun: "job template",
    exported: "job_templates",
    listed: "templates",
    markers: ["playbook", "project"],
  },
  project: { noun: "project", exported: "projects", listed: "projects", markers: ["scm_type", "scm_url"] },
  inventory: { noun: "inventory", exported: "inventory", listed: "inventories", markers: ["name"] },
  inventory_source: {
    noun: "inventory source",
    exported: "inventory_sources",
    listed: "inventory_sources",
    markers: ["inventory"],
  },
  host: { noun: "host", listed: "hosts", markers: ["inventory"] },
  group: { noun: "group", listed: "groups", markers: ["inventory"] },
  credential: { noun: "credential", exported: "credentials", listed: "credentials", markers: ["credential_type"] },
  credential_type: {
    noun: "credential type",
    exported: "credential_types",
    listed: "credential_types",
    markers: ["inputs", "injectors"],
  },
  execution_environment: {
    noun: "execution environment",
    exported: "execution_environments",
    listed: "execution_environments",
    markers: ["image"],
  },
  schedule: { noun: "schedule", exported: "schedules", listed: "schedules", markers: ["unified_job_template"] },
  notification_template: {
    noun: "notification",
    exported: "notification_templates",
    listed: "notifications",
    markers: ["notification_type"],
  },
  organization: { noun: "organization", exported: "organizations", listed: "organizations", markers: ["name"] },
} as const satisfies Record<string, KindNames>;

export type Kind = keyof typeof KINDS;

export function isKind(name: string): name is Kind {
  return Object.hasOwn(KINDS, name);
}

export function kindWith(style: "exported" | "listed", list: string): Kind | undefined {
  return Object.keys(KINDS)
    .filter(isKind)
    .find((kind) => (KINDS[kind] as KindNames)[style] === list);
}

/** An error in one of these kinds drops an Argo object. Other kinds matter only when one of these uses them. */
export function makesObjects(kind: Kind): boolean {
  return ["workflow_job_template", "workflow_job_template_node", "job_template", "schedule"].includes(kind);
}
