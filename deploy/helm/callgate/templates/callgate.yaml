{{- $settings := include "callgate.settings" . | fromJson }}
{{- $labels := include "callgate.labels" (list . "callgate") }}
{{- $secrets := dict
  "ADMIN_TOKEN" (dict "name" .Values.secret "key" "admin-token")
  "ADMIN_READ_TOKEN" (dict "name" .Values.secret "key" "read-token" "optional" (not .Values.podMonitor.enabled))
  "HISTORY_URL" (dict "name" .Values.secret "key" "history-url" "optional" true) }}
{{- range $name, $_ := $settings }}{{ $_ := unset $secrets $name }}{{ end }}
{{- range $name, $source := .Values.secretSettings }}{{ $_ := set $secrets $name $source }}{{ end }}
{{- $mounts := dict }}
{{- if include "callgate.mountsCertificate" . }}{{ $_ := set $mounts "tls" .Values.tlsSecret }}{{ end }}
{{- if or .Values.fleets .Values.carriers }}{{ $_ := set $mounts "lists" (print .Release.Name "-lists") }}{{ end }}
{{- with .Values.filesSecret }}{{ $_ := set $mounts "files" . }}{{ end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{ $labels }}
  template:
    metadata:
      labels: {{ $labels }}
      annotations:
        # A change of the settings or the lists replaces the pods.
        checksum/settings: {{ include (print .Template.BasePath "/settings.yaml") . | sha256sum | quote }}
    spec:
      # A pod exits with its last call. This is only the most that it may take.
      terminationGracePeriodSeconds: {{ include "callgate.seconds" (print $settings.SHUTDOWN_DELAY $settings.SHUTDOWN_TIMEOUT "4m30s") }}
      # The Service below would add variables that look like settings, such as CALLGATE_PORT.
      enableServiceLinks: false
      {{- include "callgate.pod" (list . 65532) | nindent 6 }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{ $labels }}
      containers:
        - name: callgate
          image: {{ include "callgate.image" . }}
          args: [serve]
          envFrom:
            - configMapRef: {name: {{ .Release.Name }}}
          env:
            {{- range $name, $source := $secrets }}
            - name: CALLGATE_{{ $name }}
              valueFrom:
                secretKeyRef: {{ toJson $source }}
            {{- end }}
            {{- if include "callgate.runsRedis" . }}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ quote .Values.secret }}, key: redis-password}
            - name: CALLGATE_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@{{ .Release.Name }}-redis:6379
            {{- end }}
          ports:
            {{- range $name := list "https" "http" "admin" }}
            {{- with get $settings (print (upper $name) "_ADDR") | regexFind "[0-9]+$" }}
            - {name: {{ $name }}, containerPort: {{ . }}}
            {{- end }}
            {{- end }}
          # Fails while no fleet is alive, and from SIGTERM on.
          readinessProbe:
            httpGet: {path: /readyz, port: admin{{ if include "callgate.adminTLS" . }}, scheme: HTTPS{{ end }}}
            periodSeconds: 2
            timeoutSeconds: 2
          # Does not depend on the fleets: a restart would not bring them back.
          livenessProbe:
            exec:
              command: [/usr/bin/callgate, healthcheck]
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
          securityContext: {{ include "callgate.restricted" . }}
          volumeMounts:
            - {name: state, mountPath: {{ $settings.STATE_DIR | default "/var/lib/callgate" | quote }}}
            {{- range $name, $_ := $mounts }}
            - {name: {{ $name }}, mountPath: /etc/callgate/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        # A new pod gets drains, caps and added fleets from Redis.
        - name: state
          emptyDir: {}
        {{- range $name, $secret := $mounts }}
        - name: {{ $name }}
          secret: {secretName: {{ quote $secret }}}
        {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}
spec:
  maxUnavailable: 1
  # No pod is ready while no fleet is alive, and that must not keep a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{ $labels }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  {{- if ne .Values.service.type "ClusterIP" }}
  # Keeps the carrier's address, and keeps calls off nodes that have no ingress.
  externalTrafficPolicy: Local
  {{- end }}
  selector: {{ $labels }}
  ports:
    - {name: https, port: {{ .Values.service.port }}, targetPort: https}
