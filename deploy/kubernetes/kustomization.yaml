# Two ingresses, a Redis and stand-in bots. docs/kubernetes.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: callgate
resources:
  - namespace.yaml
  - callgate.yaml
  - redis.yaml
  - bots.yaml

# Build the Dockerfile, push the image to your registry, and name it here.
images:
  - name: callgate
    newName: registry.example.com/callgate
    newTag: 1.0.0

# A change here renames the ConfigMap, and so replaces the pods one by one.
configMapGenerator:
  - name: callgate
    envs: [settings.env]
