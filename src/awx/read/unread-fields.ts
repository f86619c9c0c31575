/** Fields that steer the tool which applies a definition, or AWX's own caches. None changes what a job does. */
export const BOOKKEEPING = new RegExp(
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

export const NOT_CARRIED_OVER: ReadonlyMap<string, string> = new Map([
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
