# A user's bot, which joins the stand-ins behind their Service. It starts once it has the hook.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: uvicorn
spec:
  replicas: 0
  selector:
    matchLabels: {server: uvicorn}
  template:
    metadata:
      labels: {server: uvicorn, app.kubernetes.io/name: bots, app.kubernetes.io/instance: callgate}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: bot
          image: cluster.test/uvicorn:1
          args: [-m, uvicorn, "bot:app", --app-dir, /app, --host, 0.0.0.0, --port, "9000", --no-access-log]
          ports:
            - {name: calls, containerPort: 9000}
          readinessProbe:
            tcpSocket: {port: calls}
            periodSeconds: 2
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
