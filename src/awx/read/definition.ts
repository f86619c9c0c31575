import { isDeepStrictEqual } from "node:util";
import { didYouMean } from "../../lib/suggest.ts";
import type { AwxRuleName } from "../model/rules.ts";
import { evaluate } from "./jinja.ts";
import type { Report } from "./report.ts";
import { child, has, isBlank, isDeepBlank, keysOf, type Source } from "./source.ts";
import { flagOf, integerOf, listOf, type Reference, referenceOf, textOf } from "./values.ts";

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

/** These fields control the tool that applies a definition, or AWX's caches. None changes what a job does. */
const IGNORED_FIELDS = new RegExp(
  `^(?:${[
    "id|url|type|name|new_name|description|organization|natural_key|related|summary_fields|created|modified|state",
    "(?:controller|tower|aap)_\\w+|validate_certs|request_timeout|async_\\w+|secure_logging|update_secrets",
    "wait|interval|update|update_project|local_path|scm_clean|scm_delete_on_update|managed|instance_id",
    "(?:scm_)?update_on_launch|(?:scm_)?update_cache_timeout|update_on_project_update|overwrite|overwrite_vars",
    "preserve_existing_\\w+|prevent_instance_group_fallback|user|team",
    "ask_(?:instance_groups|job_slice_count)(?:_on_launch)?",
  ].join("|")})$`,
);

const PLACEMENT = "Kubernetes decides where a job runs.";
const FACTS = "facts are not kept between jobs.";
const WEBHOOK = "a git host cannot launch a template.";
const SYNC_NOTICE = "only workflows and job templates notify.";

const NOT_CARRIED_OVER: ReadonlyMap<string, string> = new Map([
  ["instance_groups", PLACEMENT],
  ["job_slice_count", "one job runs on all the hosts."],
  ["use_fact_cache", FACTS],
  ["fact_caching_enabled", FACTS],
  ["host_config_key", "there are no provisioning callbacks."],
  ["webhook_service", WEBHOOK],
  ["webhook_credential", WEBHOOK],
  ["custom_virtualenv", "jobs run in an execution environment."],
  ["roles", "Kubernetes roles decide who may do what."],
  ["messages", "notifications have millrace's own wording."],
  ["galaxy_credentials", "requirements come from the servers in the project's ansible.cfg."],
  ["max_hosts", "hosts are not counted."],
  ["notification_templates_started", SYNC_NOTICE],
  ["notification_templates_success", SYNC_NOTICE],
  ["notification_templates_error", SYNC_NOTICE],
  ["extra_data", "only workflows and job templates take variables."],
  ["schedules", "every job reads its project and inventory afresh."],
]);

/** One AWX object. Tasks may mention it several times, and each mention updates the fields that it names. */
export interface Entry {
  readonly kind: Kind;
  readonly name: string;
  readonly organization?: string;
  /** The inventory, workflow or template within which the name is unique. */
  readonly parent?: string;
  readonly mentions: readonly [Source, ...Source[]];
}

export function describeEntry({ kind, name }: Pick<Entry, "kind" | "name">): string {
  return `${KINDS[kind].noun} "${name}"`;
}

/** Reads an entry's fields and remembers which, so that `finish` can report the rest. */
export class Definition {
  readonly entry: Entry;
  readonly report: Report;
  readonly source: Source;
  readonly #read = new Set<string>();

  constructor(entry: Entry, report: Report) {
    this.entry = entry;
    this.report = report;
    this.source = entry.mentions[0];
  }

  /** Returns the field from each mention that sets it, under any of `names`, at the top or under `related`. */
  every(...names: readonly string[]): readonly Source[] {
    for (const name of names) this.#read.add(name);
    return this.entry.mentions.flatMap((mention) => {
      const maps = [mention, evaluate(child(mention, "related"))];
      const fields = maps.flatMap((map) => names.filter((name) => has(map, name)).map((name) => child(map, name)));
      const field = fields.find(({ value }) => !isBlank(value)) ?? fields.find(({ value }) => value !== null);
      return field ? [field] : [];
    });
  }

  at(...names: readonly string[]): Source | undefined {
    const fields = this.every(...names);
    const last = fields.at(-1);
    // Within a file the last value wins. Files have no order, so different values conflict.
    const conflict = fields.find(({ file, value }) => file !== last?.file && !isDeepStrictEqual(value, last?.value));
    if (last && conflict) {
      const message = `${conflict.file} gives ${describeEntry(this.entry)} another "${names[0]}". Keep one, or exclude one file.`;
      this.report.add("awx-conflict", last, message, "key");
    }
    return last;
  }

  /** Empty text reads as unset. */
  text(...names: readonly string[]): string | undefined {
    return textOf(this.report, this.at(...names)) || undefined;
  }

  flag(...names: readonly string[]): boolean | undefined {
    return flagOf(this.report, this.at(...names));
  }

  integer(...names: readonly string[]): number | undefined {
    return integerOf(this.report, this.at(...names));
  }

  reference(...names: readonly string[]): Reference | undefined {
    return referenceOf(this.report, this.at(...names));
  }

  references(...names: readonly string[]): readonly Reference[] {
    return listOf(this.report, this.at(...names)).flatMap((item) => referenceOf(this.report, item) ?? []);
  }

  /** Reports a problem at a field. If none is named or it is not set, the problem is at the whole definition. */
  problem(rule: AwxRuleName, message: string, field?: string): undefined {
    return this.report.add(rule, (field && this.at(field)) || this.source, message);
  }

  /** Reports that a required field is missing. */
  missing(name: string): undefined {
    if (!isBlank(this.at(name)?.value)) return this.report.fail();
    return this.problem("awx-invalid", `The ${describeEntry(this.entry)} needs "${name}".`);
  }

  /** Warns about each field that has a value and was never read. */
  finish(...harmless: readonly string[]): void {
    const maps = this.entry.mentions.flatMap((mention) => [mention, child(mention, "related")]);
    for (const map of maps) {
      for (const name of keysOf(map)) {
        const field = child(map, name);
        if (this.#read.has(name) || harmless.includes(name) || IGNORED_FIELDS.test(name) || isDeepBlank(field.value))
          continue;
        const why = NOT_CARRIED_OVER.get(name) ?? `millrace does not know it.${didYouMean(name, this.#read)}`;
        if (name === "job_slice_count" && field.value === 1) continue;
        this.report.add("awx-ignored", field, `"${name}" is not carried over: ${why}`, "key");
      }
    }
  }
}
