import { spawn } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import ssh2 from "ssh2";
import { gitEnv } from "../../dev/servers/git-server.ts";

/** Text that Argo, the kubelet, a shell, YAML or Jinja would each like to change. */
export const NASTY = "{{workflow.name}} {{=1+1}} {{ 7*7 }} {% x %} $(HOME) $$ `id` 'a' \"b\" \\n \n\u007f é😀 {{";

const SITE = `
- hosts: all
  gather_facts: false
  vars:
    names: [v1, v2, v3, v4, v5, v6, v7, older, echo, sum, pin, awx_project_revision]
  tasks:
    - debug: {msg: "The pin is {{ pin | default('') }}"}
    - set_stats:
        aggregate: false
        data: "{{ give | default({}) | combine({'echo': v7 | default('')}) }}"
    - set_stats:
        aggregate: false
        data:
          seen: >-
            {{ dict(names | zip(query('vars', *names, default='-')))
               | combine({'host': ansible_play_hosts | join, 'pin_length': pin | default('') | length, 'sum': sum | default('') | string}) }}
    - set_stats: {data: {big: "{{ 'x' * 300000 }}"}}
      tags: [never, large]
    - fail:
      when: outcome | default('') == 'failed'
`;

const EVERYTHING = `
- hosts: all
  gather_facts: false
  vars_files: [vault.yml]
  roles: [fetched]
  tasks:
    - set_stats:
        data:
          seen:
            hosts: "{{ ansible_play_hosts }}"
            vars: "{{ [from_inventory, from_source, from_role, from_vault | string] }}"
            options: "{{ [ansible_check_mode, ansible_verbosity, ansible_skip_tags, ansible_user] }}"
            api: "{{ [lookup('env', 'API_TOKEN'), lookup('file', lookup('env', 'API_FILE')), api_host] }}"
`;

/** Its password is "open sesame". */
const VAULT = `from_vault: !vault |
  $ANSIBLE_VAULT;1.1;AES256
  65326432353265306233643564656535653339626639366635326664353165383930326433356439
  3637376137623639323932376466363730353135313763390a376333346134336238383735306233
  35623535343437323063373433643639303662383039646637373330666231313436633536343065
  3035373236373136310a373733656535633833666535346162653063643663633139656634613836
  6465
`;

export const playbooks = (roleUrl) => ({
  "site.yml": SITE,
  "slow.yml": "- {hosts: a, gather_facts: false, tasks: [{pause: {seconds: 600}}]}",
  "everything.yml": EVERYTHING,
  "vault.yml": VAULT,
  ...(roleUrl && { "roles/requirements.yml": `- {name: fetched, src: "git+${roleUrl}"}` }),
});

export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

function serve(stream, args) {
  const git = spawn("git", args, { env: gitEnv, stdio: ["pipe", "pipe", "ignore"] });
  stream
    .on("error", () => {})
    .pipe(git.stdin)
    .on("error", () => {});
  git.stdout.pipe(stream, { end: false });
  git.on("close", (code) => {
    stream.exit?.(code);
    stream.end();
  });
}

export async function startGitDaemon({ bare }) {
  const server = createServer((socket) => serve(socket, ["daemon", "--inetd", "--export-all", bare]));
  return { url: `git://127.0.0.1:${await listen(server)}${bare}`, close: () => server.close() };
}

/** Takes one key, which has a passphrase. */
export async function startSshGit({ bare }) {
  const newKey = (lock) =>
    generateKeyPairSync("ec", {
      namedCurve: "prime256v1",
      privateKeyEncoding: { type: "sec1", format: "pem", ...lock },
      publicKeyEncoding: { type: "spki", format: "pem" },
    }).privateKey;
  const key = newKey({ cipher: "aes-128-cbc", passphrase: "let me in" });
  const known = ssh2.utils.parseKey(key, "let me in").getPublicSSH();
  const server = new ssh2.Server({ hostKeys: [newKey()] }, (connection) => {
    connection.on("error", () => {});
    connection.on("authentication", (login) => (login.key?.data.equals(known) ? login.accept() : login.reject()));
    connection.on("session", (accept) => accept().on("exec", (open) => serve(open(), ["upload-pack", bare])));
  });
  const url = `ssh://git@127.0.0.1:${await listen(server)}/site.git`;
  return { url, secret: { ssh_key_data: key, ssh_key_unlock: "let me in" }, close: () => server.close() };
}
