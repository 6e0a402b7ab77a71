apiVersion: apps/v1
kind: Deployment
metadata:
  name: callgate
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: callgate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: callgate}
    spec:
      # A pod exits with its last call. This is only the most that it may take.
      terminationGracePeriodSeconds: 14700
      # The Service below would add variables that look like settings, such as CALLGATE_PORT.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: callgate}
      containers:
        - name: callgate
          image: callgate
          args: [serve]
          envFrom:
            - configMapRef: {name: callgate}
          env:
            - name: CALLGATE_ADMIN_READ_TOKEN
              valueFrom:
                secretKeyRef: {name: callgate, key: read-token, optional: true}
            - name: CALLGATE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: callgate, key: admin-token}
            # Without it, a pod's history of calls ends with the pod.
            - name: CALLGATE_HISTORY_URL
              valueFrom:
                secretKeyRef: {name: callgate, key: history-url, optional: true}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: callgate, key: redis-password}
            - name: CALLGATE_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@redis:6379
          ports:
            - {name: https, containerPort: 8443}
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8404}
          # Fails while no fleet is alive, and from SIGTERM on.
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          # Does not depend on the fleets: a restart would not bring them back.
          livenessProbe:
            exec:
              command: [/usr/bin/callgate, healthcheck]
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # No CPU limit: a throttled process delays the audio of all its calls.
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/callgate}
            - {name: tls, mountPath: /etc/callgate/tls, readOnly: true}
      volumes:
        # A new pod gets drains, caps and added fleets from Redis.
        - name: state
          emptyDir: {}
        - name: tls
          secret: {secretName: callgate-tls}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: callgate
spec:
  maxUnavailable: 1
  # No pod is ready while no fleet is alive, and that must not keep a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: callgate}
---
apiVersion: v1
kind: Service
metadata:
  name: callgate
  annotations:
    # Amazon's NLB otherwise resets the calls of a stopping pod, which it sees as unhealthy.
    service.beta.kubernetes.io/aws-load-balancer-target-group-attributes: target_health_state.unhealthy.connection_termination.enabled=false,target_health_state.unhealthy.draining_interval_seconds=14700
spec:
  type: LoadBalancer
  # Keeps the carrier's address, and keeps calls off nodes that have no ingress.
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: callgate}
  ports:
    - {name: https, port: 443, targetPort: https}
