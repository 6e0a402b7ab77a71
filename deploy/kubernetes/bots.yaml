# Stand-ins that echo calls. Replace the Deployment with your own, give that the hook in
# bot-hook.yaml, and keep the Service.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bots
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: bots}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bots}
    spec:
      # Longer than your longest call.
      terminationGracePeriodSeconds: 3600
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: bots
          image: callgate
          # --linger does what the hook does, as this image has no shell.
          args: [fleet-sim, --plain, --listen, "0.0.0.0:9000", --linger, 40s]
          ports:
            - {name: calls, containerPort: 9000}
          readinessProbe:
            tcpSocket: {port: calls}
            periodSeconds: 2
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# Headless, so that its name gives the address of each ready pod.
apiVersion: v1
kind: Service
metadata:
  name: bots
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: bots}
  ports:
    - {name: calls, port: 9000, targetPort: calls}
