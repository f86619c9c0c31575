{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
{{ include "millrace.metadata" (dict "root" . "name" (include "millrace.serviceAccount" .) "annotations" .Values.serviceAccount.annotations) }}
{{- end }}

{{- if .Values.rbac.create }}
{{- $name := include "millrace.roleName" . }}

{{- $leases := dict "apiGroups" (list "coordination.k8s.io") "resources" (list "leases") }}
{{- $create := merge (dict "verbs" (list "create")) $leases }}
{{- $hold := merge (dict "verbs" (list "get" "list" "watch" "update") "resourceNames" (list (include "millrace.name" .))) $leases }}
{{- include "millrace.grant" (dict "root" . "name" (print $name ":lease") "namespace" .Release.Namespace "rules" (list $create $hold)) }}

{{- range include "millrace.namespaces" . | fromJsonArray }}
{{- $rules := include "millrace.namespaceRules" (dict "root" $ "namespace" .) | fromYamlArray }}
{{- include "millrace.grant" (dict "root" $ "name" $name "namespace" . "rules" $rules) }}
{{- end }}

{{- with include "millrace.clusterRules" .Values.rbac | fromYamlArray }}
{{- include "millrace.grant" (dict "root" $ "name" $name "namespace" false "rules" .) }}
{{- end }}
{{- end }}
