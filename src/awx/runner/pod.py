"""The pod's files, its Secrets, its log, and the programs that it starts."""

import contextlib
import json
import os
import pwd
import re
import signal
import subprocess
import sys
import tempfile
import threading

ROOT = os.environ.get("MILLRACE_ROOT", "")
WORK = ROOT + "/runner"
ENCRYPTED = "$encrypted$"
hidden = set()


class Failure(Exception):
    """Ends the job with this message."""


def settle_in():
    """Does what the image's own entrypoint would: Ansible and ssh need a home and a user with a name."""
    if not os.access(os.environ.get("HOME") or "/nowhere", os.W_OK):
        os.environ["HOME"] = WORK
    try:
        pwd.getpwuid(os.getuid())
    except KeyError:
        with contextlib.suppress(OSError), open("/etc/passwd", "a") as users:
            users.write("runner:x:%d:0::%s:/bin/sh\n" % (os.getuid(), os.environ["HOME"]))


def secret(name, folder="secrets/"):
    """A Secret's values by key. One that does not exist has none."""
    path = ROOT + "/awx/" + folder + name
    keys = [key for key in os.listdir(path) if not key.startswith("..")] if os.path.isdir(path) else []
    return {key: read(os.path.join(path, key)) for key in keys}


def read(path):
    with open(path, encoding="utf-8", errors="surrogateescape", newline="") as file:
        return file.read()


def private_file(text, suffix="", mode=0o600):
    handle, path = tempfile.mkstemp(suffix, dir=WORK)
    with open(handle, "w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        file.write(text)
    os.chmod(path, mode)
    return path


def printer(text):
    """A program that prints the text."""
    return private_file("#!/bin/sh\nexec cat %s\n" % private_file(text), mode=0o700)


def hide(text):
    """Keeps a password out of the log, also as Ansible quotes it. Hiding a very short one would garble the log."""
    forms = [json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1], repr(text)[1:-1]] + text.splitlines()
    hidden.update(form for form in forms if len(form) > 3)


def mask(text):
    longest_first = sorted(hidden, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), ENCRYPTED, text) if hidden else text


def say(line):
    sys.stdout.buffer.write(mask(line).encode("utf-8", "replace") + b"\n")
    sys.stdout.buffer.flush()


def tell_kubernetes(error):
    with contextlib.suppress(OSError), open(ROOT + "/dev/termination-log", "w", errors="replace") as log:
        log.write(error)


def run(command, cwd=WORK, env=None, timeout=None, capture=False, quiet=False):
    """Returns the exit code, and the output if it is captured. Everything else goes to the log."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MILLRACE_")}
    environment.update(env or {}, PYTHONUNBUFFERED="1")
    with tempfile.TemporaryFile(dir=WORK) as captured:
        streams = (
            dict(stdout=captured, stderr=subprocess.PIPE)
            if capture
            else dict(stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        )
        try:
            child = subprocess.Popen(
                command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, start_new_session=True, **streams
            )
        except (OSError, ValueError) as error:
            raise Failure("Cannot start %s in this image: %s" % (command[0], error))
        relay = threading.Thread(target=relay_lines, args=(child.stderr or child.stdout, quiet), daemon=True)
        relay.start()
        try:
            child.wait(timeout or None)
        except subprocess.TimeoutExpired:
            raise Failure("The job timed out after %d s." % timeout)
        finally:
            stop(child)
            relay.join(5)
        captured.seek(0)
        return child.returncode, captured.read().decode("utf-8", "replace")


def must_run(complaint, command, **options):
    code, output = run(command, **options)
    if code != 0:
        raise Failure(complaint)
    return output


def relay_lines(stream, quiet):
    for line in stream:
        if not quiet:
            say(line.decode("utf-8", "replace").rstrip("\n"))


def stop(child):
    for how in (signal.SIGTERM, signal.SIGKILL):
        if child.poll() is None:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(child.pid, how)
                child.wait(5)
