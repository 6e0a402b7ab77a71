{{- with .Values.keda }}
{{- if .enabled }}
{{- if gt (int .minReplicas) (int .maxReplicas) }}{{ fail "keda.minReplicas is above keda.maxReplicas" }}{{ end }}
{{- $ours := printf "namespace=%q, pod=~\"%s-[a-z0-9]+-[a-z0-9]+\"" $.Release.Namespace $.Release.Name }}
{{- $pool := printf "%s, pool=%q" $ours .pool -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ $.Release.Name }}
spec:
  scaleTargetRef: {name: {{ quote .deployment }}}
  minReplicaCount: {{ .minReplicas }}
  maxReplicaCount: {{ .maxReplicas }}
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: {{ quote .prometheus }}
        threshold: {{ int .callsPerPod | quote }}
        # A scrape that is missing is not a night with no calls: the bots then stay as they are.
        ignoreNullValues: "false"
        # The spare workers, plus the greater of two counts: what the ingresses ask of the pool,
        # and the busy workers that its fleets report together with the calls that wait. Only the
        # second has the calls that bypass the ingress.
        query: |
          {{ int .spareWorkers }} + clamp_min(
            sum(callgate_pool_demand{ {{- $pool -}} }),
            scalar(
              sum(max by (fleet) (
                (callgate_fleet_reported_capacity{ {{- $ours -}} } - callgate_fleet_reported_available{ {{- $ours -}} })
                and on (pod, fleet) callgate_fleet_pool{ {{- $pool -}} }
              )) + sum(callgate_pool_waiting{ {{- $pool -}} })
              or vector(0)
            )
          )
{{- end }}
{{- end }}
