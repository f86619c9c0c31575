{{- with .Values.ingress }}
{{- if .enabled }}
{{- $paths := dict }}
{{- if .webhooks }}
{{- $_ := set $paths "/webhooks" "Prefix" }}
{{- end }}
{{- if .page }}
{{- $paths = merge $paths (dict "/" "Exact" "/assets" "Prefix" "/api" "Prefix") }}
{{- end }}
{{- if not $paths }}
{{- fail "The Ingress would expose nothing. Set ingress.webhooks or ingress.page." }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: Ingress
{{ include "millrace.metadata" (dict "root" $ "annotations" .annotations) }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - {secretName: {{ quote .tlsSecret }}, hosts: {{ list .host | compact | toJson }}}
  {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          {{- range $path, $type := $paths }}
          - path: {{ $path }}
            pathType: {{ $type }}
            backend:
              service: {name: {{ include "millrace.name" $ }}, port: {name: http}}
          {{- end }}
{{- end }}
{{- end }}
