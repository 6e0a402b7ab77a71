# docs/kubernetes.md has the steps, and docs/settings.md the settings.

replicas: 2

# Build the Dockerfile, push the image to your registry, and name it here.
image:
  repository: registry.example.com/callgate
  tag: ""  # the chart's appVersion
  pullSecrets: []  # names of Secrets

# No CPU limit: a throttled process delays the audio of all its calls.
resources:
  requests: {cpu: 500m, memory: 256Mi}
  limits: {memory: 1Gi}

# The text of the fleets file. While no fleets are named, here or in the settings, the chart
# runs stand-ins that echo calls. End a Service's name with a dot, so that it is not tried in
# the node's search domains first:
#   fleets: dns+http://bots.NAMESPACE.svc.cluster.local.:9000
fleets: ""

# The text of the carriers file, which the chart keeps in a Secret. With none, anyone may call.
carriers: ""

# A Secret that you create. Its keys:
#   admin-token     always
#   redis-password  for the chart's own Redis; letters and digits only
#   read-token      for the PodMonitor
#   history-url     postgres://…, for one history that outlasts the pods
secret: callgate

# A Secret of type kubernetes.io/tls. It is not used if the settings have TLS off, DOMAINS or TLS_CERT.
tlsSecret: callgate-tls

# A Secret to mount at /etc/callgate/files, for settings and lines that name a file.
filesSecret: ""

# Any setting by its name, such as ROUTES: /media-stream. A change replaces the pods one by one.
settings:
  MAXCONN: 16
  # A stopping pod takes calls until the load balancer has dropped it, and then waits for them.
  # The pod's grace period follows from these two.
  SHUTDOWN_DELAY: 30s
  SHUTDOWN_TIMEOUT: 4h

# Any setting from a Secret, such as:
#   HISTORY_URL: {name: my-postgres, key: uri}
#   REDIS_URL: {name: my-redis, key: url}
secretSettings: {}

# The chart's own Redis. It is left out if REDIS_URL is among the settings.
redis:
  enabled: true
  image: redis:7.2

service:
  type: LoadBalancer
  port: 443
  annotations:
    # Amazon's NLB otherwise resets the calls of a stopping pod, which it sees as unhealthy.
    service.beta.kubernetes.io/aws-load-balancer-target-group-attributes: target_health_state.unhealthy.connection_termination.enabled=false,target_health_state.unhealthy.draining_interval_seconds=14700

# These two need the Prometheus operator. The labels are those by which it selects them.
podMonitor:
  enabled: false
  labels: {}
alerts:
  enabled: false
  labels: {}

# Scales the Deployment of your bots with KEDA, from a Prometheus that scrapes the ingresses.
keda:
  enabled: false
  prometheus: ""  # its URL
  deployment: ""
  pool: default
  callsPerPod: 16
  spareWorkers: 16  # kept free, for the calls that arrive while a new pod starts
  minReplicas: 2
  maxReplicas: 20
