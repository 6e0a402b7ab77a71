apiVersion: v2
name: callgate
description: A WSS ingress for voice calls, between telephone carriers and fleets of voice bots
type: application
version: 1.0.0
appVersion: 1.0.0
# The disruption budget's unhealthyPodEvictionPolicy needs it.
kubeVersion: ">=1.27.0-0"
