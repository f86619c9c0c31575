"""Joins an inventory's own hosts with those of its sources, which are read afresh for every job."""

import json
import os
import re

import credentials
import pod
import project
import variables


def script_for(inventory, revisions):
    """An inventory script, which is how AWX too hands hosts to Ansible."""
    groups = {name: dict(group) for name, group in inventory["groups"].items()}
    hosts = dict(inventory["hosts"])
    everywhere = dict(inventory["vars"])
    disabled = set(inventory["disabled"])
    for source in inventory["sources"]:
        listed = read_source(source, revisions, {})
        found = listed.pop("_meta", {}).get("hostvars", {})
        top = listed.pop("all", {})
        everywhere.update(top.get("vars", {}))
        for name, theirs in dict({name: {} for name in top.get("children", [])}, **listed).items():
            group = groups.setdefault(name, dict(hosts=[], children=[], vars={}))
            group.update(
                vars={**group["vars"], **theirs.get("vars", {})},
                children=group["children"] + theirs.get("children", []),
            )
            group["hosts"] = group["hosts"] + [
                host for host in theirs.get("hosts", []) if is_wanted(source, host, found.get(host, {}))
            ]
            hosts.update({host: {**hosts.get(host, {}), **found.get(host, {})} for host in group["hosts"]})
    everywhere.update(groups.pop("all", {}).get("vars", {}))
    groups.pop("ungrouped", None)
    for group in list(groups.values()):
        hosts.update({host: {} for host in group["hosts"] if host not in hosts})
        group["hosts"] = [host for host in group["hosts"] if host not in disabled]
    enabled = {host: values for host, values in hosts.items() if host not in disabled}
    whole = dict(dict(all=dict(hosts=list(enabled), vars=everywhere), _meta=dict(hostvars=enabled)), **groups)
    return pod.printer(json.dumps(variables.for_ansible(whole, True)))


def is_wanted(source, host, values):
    if not re.match(source.get("hostFilter", ""), host):
        return False
    state = credentials.look_up(source["enabledVar"], values) if "enabledVar" in source else ""
    state = state.get("__ansible_unsafe", state) if isinstance(state, dict) else state
    return state == "" or (
        str(state).lower() == source["enabledValue"].lower() if "enabledValue" in source else bool(state)
    )


def read_source(source, revisions, fixed):
    """Returns what `ansible-inventory` lists, and notes in `fixed` which commit it read."""
    _, env, _ = credentials.for_ansible([source["credential"]] if "credential" in source else [])
    settings = json.loads(json.dumps(source["vars"], default=lambda secret: secret.read()))
    if "project" in source:
        key = source["project"]["key"] + "/" + source["name"]
        folder, fixed[key] = project.check_out(source["project"], source.get("branch"), revisions, key)
        env.update(project.install_requirements(folder, source["project"].get("credential")))
        env.update({name: str(value) for name, value in settings.items() if name not in os.environ})
        path = os.path.join(folder, source.get("path", "").lstrip("/"))
    else:
        folder, plugin = pod.WORK, source["plugin"]
        path = pod.private_file(json.dumps(dict(dict(plugin=plugin), **settings)), ".%s.yml" % plugin.split(".")[-1])
    command = ["ansible-inventory", "--list", "--export", "-i", path] + (
        ["--limit=" + source["limit"]] if "limit" in source else []
    )
    env.update(ANSIBLE_INVENTORY_UNPARSED_FAILED="True")
    complaint = 'Cannot read the inventory source "%s".' % source["name"]
    output = pod.must_run(complaint, command, cwd=folder, env=env, timeout=source.get("timeout"), capture=True)
    pod.say('Read the inventory source "%s"' % source["name"])
    try:
        return json.loads(output[output.index("{") :])
    except ValueError:
        raise pod.Failure(complaint)
