apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}
data:
  {{- range $name, $value := include "callgate.settings" . | fromJson }}
  CALLGATE_{{ $name }}: {{ quote $value }}
  {{- end }}
{{- if or .Values.fleets .Values.carriers }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ .Release.Name }}-lists
data:
  fleets.txt: {{ .Values.fleets | b64enc | quote }}
  carriers.txt: {{ .Values.carriers | b64enc | quote }}
{{- end }}
