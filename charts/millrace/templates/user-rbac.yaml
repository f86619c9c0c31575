{{- $name := include "millrace.roleName" . }}

{{- if and .Values.rbac.create .Values.rbac.userRoles }}
{{- range list "viewer" "launcher" "approver" "admin" }}
{{- /* RBAC lets people grant only what they hold, so a namespace's admins hold all of it. */}}
{{- $labels := eq . "admin" | ternary (dict "rbac.authorization.k8s.io/aggregate-to-admin" "true") dict }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "millrace.metadata" (dict "root" $ "name" (print $name ":" .) "namespace" false "labels" $labels) }}
rules: {{- include "millrace.userRules" (dict "role" .) | trim | nindent 2 }}
{{- end }}
{{- end }}

{{- range .Values.access }}
{{- /* Named by its content, so that during an upgrade one entry's subjects never have another's rules. */}}
{{- $own := printf "%s:%s-%s" $name .role (toJson . | sha256sum | trunc 8) }}
{{- $rules := include "millrace.userRules" . | fromYamlArray }}
{{- include "millrace.grant" (dict "root" $ "name" $own "namespace" .namespace "rules" $rules "subjects" .subjects) }}
{{- end }}
