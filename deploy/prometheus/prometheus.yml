global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The ingresses. Give fleet hosts a job of another name: the alerts are not for them.
  - job_name: callgate
    static_configs:
      - targets: ["127.0.0.1:8404"]
    # With CALLGATE_ADMIN_TOKEN:
    # authorization:
    #   credentials_file: /etc/prometheus/callgate-token
