{{- with .Values.dashboard }}
{{- if .enabled -}}
apiVersion: v1
kind: ConfigMap
{{ include "millrace.metadata" (dict "root" $ "name" (print "dashboard-" (include "millrace.name" $)) "labels" .labels "annotations" .annotations) }}
data:
  millrace.json: | {{- $.Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
{{- end }}
