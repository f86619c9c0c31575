"""Runs one node of an AWX workflow, and leaves a report for the nodes after it."""

import json
import os
import signal

import inventory
import playbook
import pod
import project
import reports
import variables


def main(packed_plan):
    report = dict(artifacts={}, revisions={})

    def stop(*_):
        report["stopped"] = True
        raise pod.Failure("The job was stopped.")

    signal.signal(signal.SIGTERM, stop)
    try:
        pod.settle_in()
        run_node(json.loads(reports.unpack(packed_plan), object_hook=variables.revive), report)
    except (pod.Failure, OSError) as failure:
        report["error"] = pod.mask(str(failure))
    error = reports.write(report)
    if error:
        pod.say("ERROR: " + error)
        pod.tell_kubernetes(error)
    return 1 if error else 0


def run_node(plan, report):
    call = variables.resolve(plan, [task for task in os.environ["MILLRACE_NODE"].split("_") if task])
    action = call["action"]
    if action["kind"] == "project-update":
        source = action["project"]
        folder, revision = project.check_out(source, None, {})
        project.install_requirements(folder, source.get("credential"))
        report["revisions"][source["key"]] = revision
    elif action["kind"] == "inventory-update":
        inventory.read_source(action["source"], call["revisions"], report["revisions"])
    else:
        playbook.run(plan, call, report)
