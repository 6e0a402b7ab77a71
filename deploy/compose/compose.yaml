# An ingress, three simulated fleets and Prometheus:
#   docker compose -f deploy/compose/compose.yaml up --build
services:
  certificate:
    extends: {file: common.yaml, service: certificate}

  ingress:
    extends: {file: common.yaml, service: callgate}
    depends_on: &certificate
      certificate: {condition: service_completed_successfully}
    environment:
      CALLGATE_FLEETS: fleet1:9443,fleet2:9443,fleet3:9443
      CALLGATE_FLEET_CA: /tls/cert.pem

  fleet1: &fleet
    extends: {file: common.yaml, service: simulator}
    depends_on: *certificate
    command: fleet-sim --listen 0.0.0.0:9443 --cert /tls/cert.pem --key /tls/key.pem --churn 5s
  fleet2: *fleet
  fleet3: *fleet

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]

volumes:
  tls:
