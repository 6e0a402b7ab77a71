{{- if include "callgate.runsStandIns" . }}
{{- $labels := include "callgate.labels" (list . "bots") -}}
# Stand-ins that echo calls, until you name fleets of your own.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-bots
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {{ $labels }}
  template:
    metadata:
      labels: {{ $labels }}
    spec:
      terminationGracePeriodSeconds: 3600
      enableServiceLinks: false
      {{- include "callgate.pod" (list . 65532) | nindent 6 }}
      containers:
        - name: bots
          image: {{ include "callgate.image" . }}
          args: [fleet-sim, --plain, --listen, "0.0.0.0:9000", --linger, 40s]
          ports:
            - {name: calls, containerPort: 9000}
          readinessProbe:
            tcpSocket: {port: calls}
            periodSeconds: 2
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext: {{ include "callgate.restricted" . }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-bots
spec:
  clusterIP: None
  selector: {{ $labels }}
  ports:
    - {name: calls, port: 9000, targetPort: calls}
{{- end }}
