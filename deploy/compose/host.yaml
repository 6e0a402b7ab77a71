# A fleet host: the router, and one container for each simulated worker.
#   docker compose -f deploy/compose/host.yaml up --build
services:
  certificate:
    extends: {file: common.yaml, service: certificate}

  host:
    extends: {file: common.yaml, service: callgate}
    depends_on:
      certificate: {condition: service_completed_successfully}
    command: host
    environment:
      CALLGATE_WORKERS: http://worker1:9000,http://worker2:9000,http://worker3:9000,http://worker4:9000

  worker1: &worker
    extends: {file: common.yaml, service: simulator}
    command: fleet-sim --lone --workers 1 --listen 0.0.0.0:9000
  worker2: *worker
  worker3: *worker
  worker4: *worker

volumes:
  tls:
