"""What nodes tell each other: set_stats artifacts, and the commits that updates have fixed."""

import base64
import json
import os
import re
import time
import zlib

import pod

MOST_PER_JOB = 256 * 1024
# Argo hands a pod its whole template, these included, in one environment variable of 128 KiB.
MOST_PER_RUN = 56 * 1024
LONGEST_READABLE = 1000
# Stands in an artifact for a survey password, which only the run's Secret may hold.
PASSWORD = "$encrypted:%s$"


def unpack(text):
    text = text.strip()
    return text if text.startswith("{") else zlib.decompress(base64.b64decode(text)).decode()


def parameter(name):
    """A run's "launch" or "context"."""
    try:
        return dict(json.loads(unpack(os.environ["MILLRACE_" + name.upper()] or "{}"), object_hook=revive_float))
    except (TypeError, ValueError, zlib.error):
        raise pod.Failure('The parameter "%s" must be a JSON object.' % name)


def revive_float(fields):
    """JavaScript cannot write 1.0."""
    return float(fields["$float"]) if set(fields) == {"$float"} else fields


def passwords():
    return json.loads(pod.secret("passwords", folder="").get("passwords.json", "{}"))


def packed_reports():
    return dict(parameter("context").get("reports", {}), **json.loads(os.environ["MILLRACE_REPORTS"]))


def inherited(nodes, path, task):
    """The reports that reach a node, the one that wins last."""
    omitted = os.environ["MILLRACE_OMITTED"].split(",")
    after = {node["task"]: node["after"] for node in nodes}
    distance = {}

    def climb(child, steps):
        for parent in after[child]:
            if "_".join(path + [parent]) not in omitted and distance.get(parent, 0) < steps:
                distance[parent] = steps
                climb(parent, steps + 1)

    climb(task, 1)
    in_order = [node["task"] for node in nodes if node["task"] in distance]
    in_order.sort(key=lambda ancestor: (-distance[ancestor], ancestor in after[task]))
    known = packed_reports()
    return [report for ancestor in in_order for report in reports_of("_".join(path + [ancestor]), known)]


def reports_of(node, known):
    """A nested workflow has one for each of its jobs, in the order in which they finished."""
    texts = [text for name, text in sorted(known.items()) if name == node or name.startswith(node + "_")]
    found = sorted((json.loads(unpack(text)) for text in texts), key=lambda report: report.get("finished", 0))
    return swap(found, [(PASSWORD % name, value) for name, value in passwords().items()])


def swap(data, pairs):
    if isinstance(data, dict):
        return {key: swap(value, pairs) for key, value in data.items()}
    if isinstance(data, list):
        return [swap(item, pairs) for item in data]
    table = dict(pair for pair in pairs if pair[0])
    if not isinstance(data, str) or not table:
        return data
    pattern = "|".join(map(re.escape, sorted(table, key=len, reverse=True)))
    return re.sub(pattern, lambda found: table[found.group()], data)


def pack(report):
    text = json.dumps(report)
    # Argo and the kubelet would act on these characters.
    if len(text) <= LONGEST_READABLE and not re.search(r"\{\{|\$[($]|\x7f|_ansible_no_log", text):
        return text
    return base64.b64encode(zlib.compress(text.encode(), 9)).decode()


def write(report):
    """Returns the job's error, if it has one."""
    pairs = [(value, PASSWORD % name) for name, value in passwords().items() if len(value) > 3]
    report.update(artifacts=swap(report["artifacts"], pairs), finished=time.time())
    size = len(json.dumps(report["artifacts"]))
    if report["artifacts"] and (
        size > MOST_PER_JOB or len(pack(report)) + len(json.dumps(packed_reports())) > MOST_PER_RUN
    ):
        largest = max(report["artifacts"], key=lambda name: len(json.dumps(report["artifacts"][name])))
        report["artifacts"] = {}
        report["error"] = (
            'The set_stats artifacts are too large: %d bytes, of which "%s" has most. The limit is 256 KiB for a job,'
            " and 56 KiB compressed for a whole run. Store large data elsewhere and pass its address." % (size, largest)
        )
    with open(pod.WORK + "/report", "w") as file:
        file.write(pack(report))
    return report.get("error")
