"""Runs a job template's playbook."""

import json
import os
import shutil

import credentials
import inventory
import pod
import project
import reports
import variables

CALLBACKS = "~/.ansible/plugins/callback:/usr/share/ansible/plugins/callback"
NO_INVENTORY = dict(name="", vars={}, hosts=[], disabled=[], groups={}, sources=[])


def run(plan, call, report):
    template = call["template"]
    source = template["project"]
    if not source.get("allowOverride"):
        call["prompts"].pop("scm_branch", None)
    prompts = dict(template["prompts"], **call["prompts"])
    hosts = plan["inventories"].get(prompts.get("inventory"))
    if not hosts and ("inventory" in prompts or "inventory" in template["asks"]):
        raise pod.Failure('"%s" asks for an inventory, and was given none that it knows.' % template["name"])
    hosts = hosts or NO_INVENTORY
    arguments, env, injected = credentials.for_ansible(call["credentials"])
    folder, revision = project.check_out(source, prompts.get("scm_branch"), call["revisions"])
    env.update(project.install_requirements(folder, source.get("credential")), PROJECT_REVISION=revision)
    env.update(stats_callback(folder), ANSIBLE_HOST_KEY_CHECKING="False", ANSIBLE_RETRY_FILES_ENABLED="False")
    # As in AWX, only what the job template itself says may hold Jinja.
    own = template["vars"]
    extra_vars = {
        name: variables.for_ansible(value, name in own and value == own[name]) for name, value in call["vars"].items()
    }
    extra_vars.update(variables.for_ansible(dict(injected, **job_facts(call, hosts, revision, prompts)), False))
    arguments += options_of(prompts) + template["options"]
    arguments += [
        "-i",
        inventory.script_for(hosts, call["revisions"]),
        "-e",
        "@" + pod.private_file(json.dumps(extra_vars), ".json"),
    ]
    code, _ = pod.run(
        ["ansible-playbook"] + arguments + ["--", template["playbook"]], folder, env, int(prompts.get("timeout", 0))
    )
    if os.path.exists(env["AWX_STATS_FILE"]):
        report["artifacts"] = json.loads(pod.read(env["AWX_STATS_FILE"]))
    if code != 0:
        raise pod.Failure("The playbook failed with exit code %d." % code)


def stats_callback(folder):
    plugins = pod.WORK + "/callback"
    os.makedirs(plugins, exist_ok=True)
    shutil.copy(os.path.join(os.path.dirname(__file__), "millrace_stats.py"), plugins)
    env = project.search_path(folder, plugins, "ANSIBLE_CALLBACK_PLUGINS", ["callback_plugins"], CALLBACKS)
    return dict(env, AWX_STATS_FILE=pod.WORK + "/stats.json")


def options_of(prompts):
    values = dict(limit="--limit=", job_tags="--tags=", skip_tags="--skip-tags=", forks="--forks=")
    switches = {"--check": prompts.get("job_type") == "check", "--diff": prompts.get("diff_mode")}
    options = [flag + str(prompts[name]) for name, flag in values.items() if prompts.get(name)]
    return (
        options
        + [flag for flag, is_on in switches.items() if is_on]
        + ["-v"] * min(5, int(prompts.get("verbosity", 0)))
    )


def job_facts(call, hosts, revision, prompts):
    run_name, launch = os.environ["MILLRACE_RUN"], call["launch"]
    facts = dict(
        job_id="-".join(filter(None, [run_name, os.environ["MILLRACE_NODE"]])),
        job_launch_type="workflow" if call["workflow"] else "scheduled" if "schedule" in launch else "manual",
        job_template_name=call["template"]["name"],
        inventory_name=hosts["name"],
        project_revision=revision,
        project_scm_branch=prompts.get("scm_branch") or call["template"]["project"].get("branch", ""),
        user_name=reports.parameter("context").get("user"),
        schedule_name=launch.get("schedule"),
    )
    if call["workflow"]:
        facts.update(workflow_job_id=run_name, workflow_job_name=call["workflow"]["name"])
    return {prefix + name: value for prefix in ("awx_", "tower_") for name, value in facts.items() if value is not None}
