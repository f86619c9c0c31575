{{/* A role and its binding. Takes `root`, `name`, `namespace` (false for the cluster), `rules`, and optionally `subjects`. */}}
{{- define "millrace.grant" }}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
{{- $service := dict "kind" "ServiceAccount" "name" (include "millrace.serviceAccount" .root) "namespace" .root.Release.Namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
{{ include "millrace.metadata" . }}
rules: {{- toYaml .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
{{ include "millrace.metadata" . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ quote .name }}}
subjects: {{- .subjects | default (list $service) | toYaml | nindent 2 }}
{{- end }}

{{/* What the service may do in one namespace. Takes `root` and `namespace`. */}}
{{- define "millrace.namespaceRules" }}
{{- $rbac := .root.Values.rbac }}
{{- $records := list }}
{{- $accounts := list }}
{{- range .root.Values.config.apps }}
{{- if ne .namespace $.namespace }}
{{- else if .serviceAccount }}
{{- $accounts = append $accounts .serviceAccount }}
{{- else }}
{{- $app := .name }}
{{- $records = append $records (print "millrace-" $app) }}
{{- range list "" "-1" "-2" "-3" "-4" "-5" "-6" "-7" "-8" }}
{{- $records = append $records (print "millrace-" $app ".runs" .) }}
{{- end }}
{{- end }}
{{- end }}
{{- with $accounts }}
- {apiGroups: [""], resources: [serviceaccounts], resourceNames: {{ uniq . | toJson }}, verbs: [impersonate]}
{{- end }}
{{- with $records }}
- {apiGroups: [""], resources: [configmaps], resourceNames: {{ toJson . }}, verbs: [get, list, watch, update]}
{{- /* RBAC cannot narrow `create` to names. */}}
- {apiGroups: [""], resources: [configmaps], verbs: [create]}
{{- end }}
{{- if or $records (has .namespace $rbac.extraNamespaces) }}
- apiGroups: [argoproj.io]
  resources: [workflowtemplates, cronworkflows, workflows]
  verbs: [get, list, watch, create, patch, delete]
{{- /* These can start a template, and so keep it from being pruned. */}}
- {apiGroups: [argoproj.io], resources: [workfloweventbindings, sensors], verbs: [list]}
{{- if $rbac.api }}
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch]}
- {apiGroups: [""], resources: [pods/log], verbs: [get]}
{{- end }}
{{- if $rbac.awxPasswords }}
- {apiGroups: [""], resources: [secrets], verbs: [get, create]}
{{- end }}
{{- range $rbac.extraRules }}
- {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "millrace.clusterRules" }}
{{- if .api }}
- {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
- {apiGroups: [authorization.k8s.io], resources: [subjectaccessreviews], verbs: [create]}
{{- end }}
{{- if eq .clusterTemplates "read" }}
- {apiGroups: [argoproj.io], resources: [clusterworkflowtemplates], verbs: [get, list]}
{{- else if eq .clusterTemplates "write" }}
- {apiGroups: [argoproj.io], resources: [clusterworkflowtemplates], verbs: [get, list, watch, create, patch, delete]}
{{- /* A cluster template is run, and kept from pruning, from any namespace. */}}
- {apiGroups: [argoproj.io], resources: [workflowtemplates, cronworkflows, workfloweventbindings, sensors], verbs: [list]}
- {apiGroups: [argoproj.io], resources: [workflows], verbs: [get, list, watch, patch]}
{{- end }}
{{- if .clusterLogs }}
{{- if not (and .api (eq .clusterTemplates "write")) }}
{{- fail "rbac.clusterLogs is for the API's logs of cluster templates' runs, so it needs rbac.api and rbac.clusterTemplates: write." }}
{{- end }}
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch]}
- {apiGroups: [""], resources: [pods/log], verbs: [get]}
{{- end }}
{{- range .clusterRules }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{/* Takes an entry of `access`. These resources exist only in rules, so they give nothing outside millrace's API. */}}
{{- define "millrace.userRules" }}
{{- $verbs := get (dict "viewer" "get, logs" "launcher" "get, logs, launch, cancel" "approver" "get, logs, approve" "admin" "'*'") .role }}
{{- if or .templates .clusterTemplates .schedules }}
{{- range $resource, $names := dict "templates" .templates "clustertemplates" .clusterTemplates "schedules" .schedules }}
{{- with $names }}
- {apiGroups: [millrace.dev], resources: [{{ $resource }}], resourceNames: {{ toJson . }}, verbs: [{{ $verbs }}]}
{{- end }}
{{- end }}
{{- else }}
- {apiGroups: [millrace.dev], resources: [apps], verbs: [{{ eq .role "admin" | ternary $verbs "get" }}]}
- {apiGroups: [millrace.dev], resources: [templates, clustertemplates, schedules], verbs: [{{ $verbs }}]}
{{- end }}
{{- end }}

{{/* A JSON list. */}}
{{- define "millrace.namespaces" }}
{{- $namespaces := .Values.rbac.extraNamespaces }}
{{- range .Values.config.apps }}
{{- $namespaces = append $namespaces .namespace }}
{{- end }}
{{- uniq $namespaces | toJson }}
{{- end }}
