{{- with .Values.dashboard }}
{{- if .enabled }}
{{- $json := $.Files.Get "files/dashboard.json" }}
{{- with include "millrace.externalUrl" $ }}
{{- $json = replace (toJson "http://localhost:8080") (regexReplaceAll "/+$" . "" | toJson) $json }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
{{ include "millrace.metadata" (dict "root" $ "name" (print "dashboard-" (include "millrace.name" $)) "labels" .labels "annotations" .annotations) }}
data:
  millrace.json: | {{- $json | trim | nindent 4 }}
{{- end }}
{{- end }}
