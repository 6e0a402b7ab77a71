{{- if .Values.podMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ .Release.Name }}
  labels: {{ toJson .Values.podMonitor.labels }}
spec:
  # Gives job="callgate", which the alerts and the dashboard select.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{ include "callgate.labels" (list . "callgate") }}
  podMetricsEndpoints:
    - port: admin
      interval: 15s
      authorization:
        credentials: {{ .Values.secretSettings.ADMIN_READ_TOKEN | default (dict "name" .Values.secret "key" "read-token") | toJson }}
      {{- if include "callgate.adminTLS" . }}
      scheme: https
      # The certificate is for the public name, and not for a pod's address.
      tlsConfig: {insecureSkipVerify: true}
      {{- end }}
{{- end }}
{{- if .Values.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ .Release.Name }}
  labels: {{ toJson .Values.alerts.labels }}
spec:
  {{- .Files.Get "alerts.yml" | required "the chart lacks alerts.yml, which is a link to deploy/prometheus/alerts.yml" | nindent 2 }}
{{- end }}
