"""AWX's precedence of variables and prompts, from the launch down to one node."""

import time

import pod
import reports


class SecretValue:
    """A value that the definitions keep in a Secret. It is read only if it is used."""

    def __init__(self, name, key):
        self.name, self.key = name, key

    def read(self):
        value = pod.secret(self.name).get(self.key)
        if value is None:
            raise pod.Failure('The job needs the Secret "%s" with the key "%s".' % (self.name, self.key))
        pod.hide(value)
        return value


def revive(fields):
    if set(fields) == {"$secret", "key"}:
        return SecretValue(fields["$secret"], fields["key"])
    return reports.revive_float(fields)


def for_ansible(data, trusted):
    """Ansible evaluates Jinja in any text that is not marked unsafe."""
    if isinstance(data, SecretValue):
        return for_ansible(data.read(), False)
    if isinstance(data, dict):
        return {key: for_ansible(value, trusted) for key, value in data.items()}
    if isinstance(data, list):
        return [for_ansible(item, trusted) for item in data]
    return {"__ansible_unsafe": data} if isinstance(data, str) and not trusted else data


def is_valid(question, answer):
    kind, choices = question["type"], question.get("choices")
    if isinstance(answer, SecretValue):
        return True
    if kind == "multiplechoice":
        return answer in choices
    if kind == "multiselect":
        return isinstance(answer, list) and all(item in choices for item in answer)
    if type(answer) not in dict(integer=[int], float=[int, float]).get(kind, [str]):
        return False
    size = len(answer) if isinstance(answer, str) else answer
    return question.get("min", size) <= size <= question.get("max", size)


def accepted(template, given):
    questions = {question["variable"]: question for question in template["survey"]}
    is_open = "variables" in template["asks"]
    return {
        name: value
        for name, value in given.items()
        if (is_valid(questions[name], value) if name in questions else is_open)
    }


def launched(template, root, launch):
    """A run may have been started without millrace, so its values are judged again here."""
    given = dict(launch.get("extra_vars") or {})
    # The Secret is made just after the run, and the kubelet may take a minute to show it.
    deadline = time.time() + 120
    while launch.get("passwords") and not reports.passwords() and time.time() < deadline:
        time.sleep(1)
    passwords = reports.passwords()
    for name in launch.get("passwords", []):
        if name not in passwords:
            raise pod.Failure('The Secret with this run\'s answer to "%s" is gone. Launch it again.' % name)
        given[name] = passwords[name]
        pod.hide(given[name])
    for question in template["survey"]:
        name = question["variable"]
        if name in given and not is_valid(question, given[name]):
            raise pod.Failure('The survey refuses the answer to "%s".' % name)
    return dict(root["vars"], **accepted(template, given))


def resolve(plan, path):
    """The call at the end of the path, with the variables, prompts and commits that it gets."""
    call, launch, revisions = plan["root"], reports.parameter("launch"), {}
    template = plan["templates"][call["action"]["key"]]
    given, offered, workflow = launched(template, call, launch), dict(call["prompts"], **launch), None
    for depth in range(len(path) + 1):
        defaults = {
            question["variable"]: question["default"] for question in template["survey"] if "default" in question
        }
        values = {**template["vars"], **defaults, **given}
        asked = {name: offered[name] for name in template["asks"] if offered.get(name) is not None}
        if depth == len(path):
            return dict(
                call,
                template=template,
                vars=values,
                prompts=asked,
                revisions=revisions,
                workflow=workflow,
                launch=launch,
            )
        workflow, artifacts = template, {}
        call = next(node for node in workflow["nodes"] if node["task"] == path[depth])
        for report in reports.inherited(workflow["nodes"], path[:depth], call["task"]):
            artifacts.update(report.get("artifacts", {}))
            revisions.update(report.get("revisions", {}))
        artifacts.pop("_ansible_no_log", None)
        if "key" not in call["action"]:
            return dict(call, revisions=revisions)
        template = plan["templates"][call["action"]["key"]]
        offered = {**call["prompts"], **workflow["prompts"], **asked}
        if "nodes" in template:
            given = {**accepted(template, {**call["vars"], **values}), **artifacts}
        else:
            given = {**call["vars"], **artifacts, **values}
