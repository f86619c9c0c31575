# millrace serve --config millrace.yaml
# docs/configuration.md describes every key. A secret is {env: NAME} or {file: PATH}.

listen: 127.0.0.1:8080
# cacheDir: /var/cache/millrace
# externalUrl: https://millrace.example.com
# leaderElection: {name: millrace, namespace: millrace}

apps:
  # Only name, repo and namespace are required.
  - name: reports
    repo: https://git.example.com/acme/reports.git
    namespace: reports

  # A folder of a private repository, synced on each push and checked every five minutes.
  - name: etl
    repo: https://git.example.com/acme/workflows.git
    ref: main
    path: workflows/etl
    namespace: etl
    interval: 5m
    auth:
      token: { env: GIT_TOKEN }
    webhook:
      secret: { env: HOOK_SECRET }
    exclude:
      - "drafts/**"

  # A tag over ssh, checked in office hours, with drift reported instead of repaired.
  - name: billing
    repo: git@git.example.com:acme/billing.git
    ref: v1.4.0
    namespace: billing
    interval: "*/10 8-18 * * 1-5"
    auth:
      sshKey: { file: /etc/millrace/ssh/key }
      knownHosts: { file: /etc/millrace/ssh/known_hosts }
    drift: report
    policy: restricted
    serviceAccount: billing-deployer
