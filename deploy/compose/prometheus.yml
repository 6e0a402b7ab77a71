global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: callgate
    authorization:
      credentials: example # CALLGATE_ADMIN_TOKEN in common.yaml
    static_configs:
      - targets: ["ingress:8404"]
