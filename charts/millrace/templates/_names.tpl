{{/* For objects in the release's namespace. A Service's name has no dot and starts with a letter. */}}
{{- define "millrace.name" -}}
{{- $name := .Release.Name | replace "." "-" }}
{{- regexMatch "^millrace(-|$)" $name | ternary $name (print "millrace-" $name) }}
{{- end }}

{{/* For roles outside it, where releases of one name from different namespaces meet. */}}
{{- define "millrace.roleName" -}}
millrace:{{ .Release.Namespace }}:{{ .Release.Name }}
{{- end }}

{{- define "millrace.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (include "millrace.name" .) }}
{{- end }}

{{/* Where people reach the web page, or nothing if that is not known. */}}
{{- define "millrace.externalUrl" -}}
{{- $ingress := .Values.ingress }}
{{- if .Values.config.externalUrl }}
{{- .Values.config.externalUrl }}
{{- else if and $ingress.enabled $ingress.page $ingress.host }}
{{- empty $ingress.tlsSecret | ternary "http://" "https://" }}{{ $ingress.host }}
{{- end }}
{{- end }}

{{- define "millrace.selector" -}}
app.kubernetes.io/name: millrace
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{- define "millrace.labels" -}}
{{ include "millrace.selector" . }}
app.kubernetes.io/version: {{ quote .Chart.AppVersion }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes `root`, and optionally `name`, `namespace` (false for none), `labels` and `annotations`. */}}
{{- define "millrace.metadata" -}}
metadata:
  name: {{ .name | default (include "millrace.name" .root) | quote }}
  {{- with hasKey . "namespace" | ternary .namespace .root.Release.Namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- merge (include "millrace.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
