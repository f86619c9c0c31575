{{- if .Values.prometheusRule.enabled }}
{{- /* Narrowed to this release's series, so that several releases do not repeat each other's alerts. */}}
{{- $narrowed := printf "${1}{namespace=%q,job=%q,${2}}" .Release.Namespace (include "millrace.name" .) }}
{{- $spec := .Files.Get "files/alerts.yaml" | fromYaml }}
{{- range $spec.groups }}
{{- range .rules }}
{{- $_ := set . "expr" (regexReplaceAll `(millrace_\w+)(?:\{([^}]*)\})?` .expr $narrowed | replace ",}" "}") }}
{{- if $.Values.prometheusRule.runbookUrl }}
{{- $_ = set .annotations "runbook_url" (replace "docs/runbook.md" $.Values.prometheusRule.runbookUrl .annotations.runbook_url) }}
{{- end }}
{{- end }}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "millrace.metadata" (dict "root" . "labels" .Values.prometheusRule.labels) }}
spec: {{- toYaml $spec | nindent 2 }}
{{- end }}
