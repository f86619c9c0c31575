"""Turns credentials, whose inputs are the keys of a Secret, into what Ansible and git take."""

import json
import re
import shlex

import pod

PLAIN = re.compile(r"\{\{\s*([\w.]+)\s*\}\}")
RENDER = """
import json, sys, jinja2.sandbox
template, values = json.load(open(sys.argv[1]))
print(json.dumps(jinja2.sandbox.SandboxedEnvironment().from_string(template).render(**values)))
"""


def inputs_of(credential):
    stored = pod.secret(credential["$secret"])
    if "ssh-privatekey" in stored:
        stored.setdefault("ssh_key_data", stored["ssh-privatekey"])
    missing = [key for key in credential["needs"] if key not in stored]
    if missing or not (stored or credential["optional"]):
        keys = " with the keys " + ", ".join(missing) if missing else ""
        raise pod.Failure(
            'The credential "%s" needs the Secret "%s"%s.' % (credential["name"], credential["$secret"], keys)
        )
    inputs = {key: value for key, value in dict(credential["inputs"], **stored).items() if value}
    for flag in credential.get("flags", []):
        inputs[flag] = inputs.get(flag, "").strip().lower() in ("true", "yes", "1")
    return inputs


def private_key(inputs):
    path = pod.private_file(inputs["ssh_key_data"].replace("\r\n", "\n").rstrip() + "\n")
    if "ssh_key_unlock" in inputs:
        asker = dict(SSH_ASKPASS=pod.printer(inputs["ssh_key_unlock"]), SSH_ASKPASS_REQUIRE="force", DISPLAY="none")
        pod.must_run(
            "ssh_key_unlock does not unlock the key.", ["ssh-keygen", "-p", "-N", "", "-f", path], env=asker, quiet=True
        )
    if "ssh_public_key_data" in inputs:
        with open(path + "-cert.pub", "w") as certificate:
            certificate.write(inputs["ssh_public_key_data"])
    return path


def for_git(credential):
    inputs = inputs_of(credential) if credential else {}
    known_hosts = pod.private_file(inputs.get("known_hosts", ""))
    checking = "yes" if "known_hosts" in inputs else "accept-new"
    ssh = ["ssh", "-o", "UserKnownHostsFile=" + known_hosts, "-o", "StrictHostKeyChecking=" + checking]
    if "ssh_key_data" in inputs:
        ssh += ["-i", private_key(inputs), "-o", "IdentitiesOnly=yes"]
    env = dict(GIT_SSH_COMMAND=" ".join(map(shlex.quote, ssh)), GIT_TERMINAL_PROMPT="0")
    if "password" in inputs:
        answers = pod.printer(inputs.get("username", "git")), pod.printer(inputs["password"])
        asker = pod.private_file('#!/bin/sh\ncase "$1" in Username*) exec %s;; esac\nexec %s\n' % answers, mode=0o700)
        env.update(GIT_ASKPASS=asker, SSH_ASKPASS=asker, SSH_ASKPASS_REQUIRE="force")
    if "ca.crt" in inputs:
        env["GIT_SSL_CAINFO"] = pod.private_file(inputs["ca.crt"])
    return env


def for_ansible(credentials):
    """Returns arguments, environment variables and extra variables."""
    machine, arguments, env, extra_vars = {}, [], {}, {}
    for credential in credentials:
        inputs = inputs_of(credential)
        kind = credential.get("type") or ("vault" if "vault_password" in inputs else "ssh")
        if kind == "ssh":
            if machine and not credential.get("prompted"):
                raise pod.Failure(
                    '"%s" is a second machine credential. Define the credentials with their types.' % credential["name"]
                )
            machine = inputs
        elif kind == "vault":
            label = inputs.get("vault_id", "default").strip()
            arguments.append("--vault-id=%s@%s" % (label, pod.private_file(inputs["vault_password"])))
        else:
            inject(credential, inputs, env, extra_vars)
    return machine_arguments(machine) + arguments, env, extra_vars


def machine_arguments(inputs):
    names = dict(username="--user=", become_method="--become-method=", become_username="--become-user=")
    files = dict(password="--connection-password-file=", become_password="--become-password-file=")
    inputs = dict(dict(username="root"), **inputs)
    return (
        [flag + inputs[key].strip() for key, flag in names.items() if key in inputs]
        + [flag + pod.private_file(inputs[key]) for key, flag in files.items() if key in inputs]
        + (["--private-key=" + private_key(inputs)] if "ssh_key_data" in inputs else [])
    )


def inject(credential, inputs, env, extra_vars):
    injectors, keeps_empty = credential.get("injectors", {}), not credential.get("builtIn")
    files = {}
    for label, template in (injectors.get("file") or {}).items():
        text = render(template, inputs)
        if text or keeps_empty:
            files[label.partition(".")[2]] = pod.private_file(text + "\n" * text.endswith("KEY-----"))
    tower = dict(filename=files.get("", files or ""))
    values = dict(inputs, tower=tower, awx=tower)
    env.update({name: text for name, text in render(injectors.get("env") or {}, values).items() if text or keeps_empty})
    extra_vars.update(render(injectors.get("extra_vars") or {}, values))


def render(template, values):
    if isinstance(template, dict):
        return {render(key, values): render(value, values) for key, value in template.items()}
    if isinstance(template, list):
        return [render(item, values) for item in template]
    if not re.search(r"\{[{%#]", PLAIN.sub("", template)):
        return PLAIN.sub(lambda found: str(look_up(found.group(1), values)), re.sub(r"\n\Z", "", template))
    # Jinja is sure to be found only by the Python that Ansible runs on.
    version = pod.must_run("Ansible does not start.", ["ansible-playbook", "--version"], capture=True)
    python = re.search(r"python version.*\((/.*)\)$", version, re.M)
    command = [python.group(1) if python else "python3", "-c", RENDER, pod.private_file(json.dumps([template, values]))]
    return json.loads(pod.must_run("An injector's Jinja is not valid.", command, capture=True, quiet=True))


def look_up(path, values):
    for name in path.split("."):
        values = values.get(name, "") if isinstance(values, dict) else ""
    return values
