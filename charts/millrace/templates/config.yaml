{{- $name := include "millrace.name" . }}
{{- $config := deepCopy .Values.config }}
{{- $_ := set $config "listen" (.Values.ipv6 | ternary "[::]:8080" "0.0.0.0:8080") }}
{{- $_ = set $config "cacheDir" "/var/cache/millrace" }}
{{- $_ = set $config "leaderElection" (dict "name" $name "namespace" .Release.Namespace) }}
{{- with include "millrace.externalUrl" . }}
{{- $_ = set $config "externalUrl" . }}
{{- end }}

{{- $seen := list }}
{{- range $config.apps }}
{{- if has .name $seen }}
{{- fail (printf "config.apps has two apps named %q." .name) }}
{{- end }}
{{- $seen = append $seen .name }}
{{- end -}}

apiVersion: v1
kind: ConfigMap
{{- /* An app's record is called millrace-APP, so this name starts otherwise. */}}
{{ include "millrace.metadata" (dict "root" . "name" (print "config-" $name)) }}
data:
  millrace.yaml: | {{- toYaml $config | nindent 4 }}
