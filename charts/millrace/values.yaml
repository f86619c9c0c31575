# docs/install.md explains these values.

# The service's configuration, as in docs/configuration.md. The chart sets listen, cacheDir and leaderElection.
config:
  # Names this cluster in notifications and commit statuses.
  # clusterName: prod-eu
  apps: []
  # - name: etl
  #   repo: https://git.example.com/acme/workflows.git
  #   namespace: etl
  #   auth: {token: {file: /secrets/git/token}}
# Names of Secrets in the release's namespace. Each key becomes the file /secrets/NAME/KEY.
secrets: []
# As in a container, for {env: NAME} and for HTTPS_PROXY. With a proxy, put the API server's address or range in NO_PROXY.
env: []
envFrom: []

# No image is published. Build one from the Dockerfile.
image:
  repository: localhost/millrace
  # The default is the chart's appVersion.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One replica writes and the others stand by.
replicas: 2

# By default the service may manage workflow kinds in its apps' namespaces, and read their pods' logs.
rbac:
  create: true
  # The same rights in namespaces that the apps' manifests name.
  extraNamespaces: []
  # RBAC rules for other kinds, in all of those namespaces.
  extraRules: []
  # RBAC rules for the whole cluster.
  clusterRules: []
  # ClusterWorkflowTemplates: none, read or write.
  clusterTemplates: none
  # With write, lets the API show the logs of their runs in any namespace. The service can then read every pod and its log.
  clusterLogs: false
  # Lets the API launch AWX templates with password answers. The service can then read the namespaces' Secrets.
  awxPasswords: false
  # Lets the service check tokens and read logs. The API and the web page need it, and syncing does not.
  api: true
  # The viewer, launcher, approver and admin ClusterRoles.
  userRoles: true

# Who may use the API and the web page. Naming templates, schedules or clusterTemplates narrows a role to them.
access: []
# - role: approver
#   namespace: etl
#   templates: [release]
#   subjects: [{kind: Group, name: release-managers}]

# Refuses runs and schedules that override their template's security. Needs Kubernetes 1.30.
admissionPolicy:
  enabled: false
  # The default is the apps' namespaces and rbac.extraNamespaces, or else the release's.
  namespaces: []
  # Also refuses those that have no workflowTemplateRef.
  requireTemplate: false

serviceAccount:
  create: true
  name: ""
  annotations: {}

# Listens on IPv6 as well as IPv4.
ipv6: false

service:
  type: ClusterIP
  port: 80
  annotations: {}

# Never exposes /metrics.
ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}
  webhooks: true
  # The web page and the API.
  page: true

# Allows nothing but what is named here. `to`, `ports` and `callers` are written as in a NetworkPolicy.
networkPolicy:
  enabled: false
  dns:
    - to:
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: kube-system } }
      ports: [{ protocol: UDP, port: 53 }, { protocol: TCP, port: 53 }]
  # Required: the addresses and port that `kubectl get endpointslice kubernetes -n default` shows.
  apiServer: []
  # - to: [{ipBlock: {cidr: 192.0.2.10/32}}]
  #   ports: [{port: 6443}]
  git: []
  notifications: []
  # Such as the ingress controller and Prometheus.
  callers: []

podDisruptionBudget:
  enabled: true

# These two need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Where your people can read docs/runbook.md, such as in your copy of this repository. Each alert links to its section.
  runbookUrl: ""

# A ConfigMap for Grafana's sidecar. One serves every release, and links to the web page of the one that made it.
dashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }
  annotations: {}

resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 1Gi }
# For the git mirrors.
cacheSize: 4Gi

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile: { type: RuntimeDefault }

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
