{{/* The labels that select one part's pods. It takes a list: the root, and the part's name. */}}
{{- define "callgate.labels" -}}
{app.kubernetes.io/name: {{ index . 1 }}, app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}}
{{- end }}

{{/* Not empty if the user gave any of these settings. It takes a list: the root, and their names. */}}
{{- define "callgate.given" -}}
{{- $values := (first .).Values }}
{{- range rest . }}{{ if or (get $values.settings .) (hasKey $values.secretSettings .) }}yes{{ end }}{{ end }}
{{- end }}

{{- define "callgate.runsStandIns" -}}
{{- if not (or .Values.fleets (include "callgate.given" (list . "FLEETS" "FLEETS_FILE"))) }}yes{{ end }}
{{- end }}

{{- define "callgate.runsRedis" -}}
{{- if and .Values.redis.enabled (not (include "callgate.given" (list . "REDIS_URL"))) }}yes{{ end }}
{{- end }}

{{- define "callgate.mountsCertificate" -}}
{{- $plain := has (get .Values.settings "TLS" | toString | lower) (list "off" "false") }}
{{- if not (or $plain (include "callgate.given" (list . "DOMAINS" "TLS_CERT"))) }}yes{{ end }}
{{- end }}

{{/* Every setting that is no secret, as JSON: what the chart needs, and the user's over that. */}}
{{- define "callgate.settings" -}}
{{- $all := dict "HTTPS_ADDR" ":8443" "HTTP_ADDR" ":8080" "ADMIN_ADDR" ":8404" }}
{{- if include "callgate.mountsCertificate" . }}
  {{- $all = merge $all (dict "TLS_CERT" "/etc/callgate/tls/tls.crt" "TLS_KEY" "/etc/callgate/tls/tls.key") }}
{{- end }}
{{- if include "callgate.runsStandIns" . }}
  {{- $_ := set $all "FLEETS" (printf "dns+http://%s-bots.%s.svc.cluster.local.:9000" .Release.Name .Release.Namespace) }}
{{- end }}
{{- if .Values.fleets }}{{ $_ := set $all "FLEETS_FILE" "/etc/callgate/lists/fleets.txt" }}{{ end }}
{{- if .Values.carriers }}{{ $_ := set $all "CARRIERS_FILE" "/etc/callgate/lists/carriers.txt" }}{{ end }}
{{- range $name, $value := .Values.settings }}
  {{- /* YAML reads a bare off as false, and a template would print a million as 1e+06. */}}
  {{- if kindIs "bool" $value }}{{ $value = ternary "on" "off" $value }}{{ end }}
  {{- if not (kindIs "string" $value) }}{{ $value = toJson $value }}{{ end }}
  {{- if $value }}{{ $_ := set $all $name $value }}{{ end }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{/* Not empty if the admin listener speaks TLS. */}}
{{- define "callgate.adminTLS" -}}
{{- if has (get .Values.settings "ADMIN_TLS" | toString | lower) (list "true" "on" "yes" "1") }}yes{{ end }}
{{- end }}

{{/* The seconds in a duration such as 1h30m. */}}
{{- define "callgate.seconds" -}}
{{- toDate "2006-01-02Z07" "1970-01-01Z" | mustDateModify . | unixEpoch }}
{{- end }}

{{- define "callgate.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
{{- end }}

{{/* What every pod has, for the restricted Pod Security level. It takes a list: the root, and the user. */}}
{{- define "callgate.pod" -}}
{{- $user := index . 1 -}}
automountServiceAccountToken: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ $user }}
  runAsGroup: {{ $user }}
  fsGroup: {{ $user }}
  seccompProfile: {type: RuntimeDefault}
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "callgate.restricted" -}}
{allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
{{- end }}
