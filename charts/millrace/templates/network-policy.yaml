{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- if not .apiServer }}
{{- fail "networkPolicy.apiServer is empty, so the service could not reach the cluster. Give the addresses and port that `kubectl get endpointslice kubernetes -n default` shows." }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "millrace.metadata" (dict "root" $) }}
spec:
  podSelector:
    matchLabels: {{- include "millrace.selector" $ | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- /* An empty `from` would let everyone in. */}}
  {{- with .callers }}
  ingress:
    - from: {{- toYaml . | nindent 8 }}
      ports: [{port: 8080}]
  {{- end }}
  egress: {{- concat .dns .apiServer .git .notifications | toYaml | nindent 4 }}
{{- end }}
{{- end }}
