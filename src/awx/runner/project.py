"""Checks a project out of git, with the roles and collections that it requires."""

import configparser
import os
import tempfile

import credentials
import pod

ROLES = "~/.ansible/roles:/usr/share/ansible/roles:/etc/ansible/roles"
COLLECTIONS = "~/.ansible/collections:/usr/share/ansible/collections"


def check_out(project, branch, revisions, key=None):
    """Returns the folder and its commit. An earlier update's commit holds unless another branch is asked for."""
    pinned = revisions.get(key) or (
        revisions.get(project["key"]) if branch in (None, "", project.get("branch")) else None
    )
    wanted = pinned or branch or project.get("branch") or "HEAD"
    complaint = 'Cannot get "%s" of the project "%s" from %s.' % (wanted, project["name"], project["url"])
    if wanted.startswith("-"):
        raise pod.Failure(complaint)
    folder = pod.WORK + "/project"
    if os.path.exists(folder):
        folder = tempfile.mkdtemp(dir=pod.WORK)
    os.makedirs(folder, exist_ok=True)
    options = dict(
        cwd=folder, env=credentials.for_git(project.get("credential")), timeout=project.get("timeout"), capture=True
    )

    def git(*arguments):
        return pod.must_run(complaint, ["git"] + list(arguments), **options).strip()

    def succeeds(*arguments):
        return pod.run(["git"] + list(arguments), quiet=True, **options)[0] == 0

    git("init", "-q")
    git("remote", "add", "--", "origin", project["url"])
    if succeeds("fetch", "-q", "--depth=1", "--", "origin", wanted):
        git("checkout", "-q", "FETCH_HEAD")
    else:
        # Not every server hands out a bare commit, or a shallow history.
        refspecs = ["+refs/heads/*:refs/remotes/origin/*"] + project.get("refspec", "").split()
        git(
            "fetch",
            "-q",
            "--tags",
            "--",
            "origin",
            *refspecs,
            *(["HEAD:refs/remotes/origin/HEAD"] if wanted == "HEAD" else []),
        )
        git(
            "checkout",
            "-q",
            "origin/" + wanted if succeeds("rev-parse", "--verify", "origin/" + wanted) else wanted,
            "--",
        )
    if os.path.exists(folder + "/.gitmodules"):
        git(
            "submodule",
            "update",
            "-q",
            "--init",
            "--recursive",
            *(["--remote"] if project.get("trackSubmodules") else []),
        )
    revision = git("rev-parse", "HEAD")
    pod.say('Project "%s" is at %s' % (project["name"], revision))
    return folder, revision


def search_path(folder, first, variable, settings, default):
    """Puts a folder ahead of those that the image or the project's ansible.cfg names."""
    config = configparser.ConfigParser(interpolation=None, strict=False, inline_comment_prefixes=[";"])
    try:
        config.read(folder + "/ansible.cfg", encoding="utf-8")
    except (configparser.Error, ValueError):
        raise pod.Failure("The project's ansible.cfg cannot be read.")
    configured = [os.environ.get(variable)] + [config.get("defaults", setting, fallback=None) for setting in settings]
    return {variable: ":".join(filter(None, [first] + configured + [default]))}


def install_requirements(folder, git_credential=None):
    """Returns the environment variables with which Ansible finds them."""
    env = dict(
        search_path(folder, folder + "-roles", "ANSIBLE_ROLES_PATH", ["roles_path"], ROLES),
        **search_path(
            folder,
            folder + "-collections",
            "ANSIBLE_COLLECTIONS_PATH",
            ["collections_path", "collections_paths"],
            COLLECTIONS,
        ),
    )
    for place, kind in (("roles/", ["role"]), ("collections/", ["collection"]), ("", [])):
        names = [place + "requirements" + ending for ending in (".yml", ".yaml")]
        for name in [name for name in names if os.path.isfile(os.path.join(folder, name))][:1]:
            # Only the key is lent: a password would be offered to whichever host a requirement names.
            ssh = dict(GIT_SSH_COMMAND=credentials.for_git(git_credential)["GIT_SSH_COMMAND"], GIT_TERMINAL_PROMPT="0")
            command = ["ansible-galaxy"] + kind + ["install", "-r", name]
            pod.must_run("Cannot install what %s requires." % name, command, cwd=folder, env=dict(env, **ssh))
    return env
