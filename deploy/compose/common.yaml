# Services that both examples extend.
services:
  # Makes one throwaway certificate for every name in the examples.
  certificate:
    image: golang:1.26 # has openssl, and the build needs it anyway
    working_dir: /tls
    volumes: ["tls:/tls"]
    command:
      - sh
      - -ec
      - |
        [ -f cert.pem ] || openssl req -x509 -noenc -days 365 -subj /CN=callgate-example \
          -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout key.pem -out cert.pem \
          -addext subjectAltName=DNS:localhost,DNS:ingress,DNS:host,DNS:fleet1,DNS:fleet2,DNS:fleet3
        chown 65532 key.pem

  callgate:
    build: ../..
    read_only: true
    cap_drop: [ALL]
    volumes: ["tls:/tls:ro"]
    environment:
      CALLGATE_HTTPS_ADDR: ":8443"
      CALLGATE_HTTP_ADDR: ":8080"
      CALLGATE_TLS_CERT: /tls/cert.pem
      CALLGATE_TLS_KEY: /tls/key.pem
      CALLGATE_ADMIN_ADDR: ":8404"
      CALLGATE_ADMIN_TOKEN: example
    ports: ["127.0.0.1:8443:8443", "127.0.0.1:8404:8404"]
    # Docker's 10 s would cut the calls that a stopping process waits for.
    stop_grace_period: 4h5m

  simulator:
    build: ../..
    read_only: true
    cap_drop: [ALL]
    volumes: ["tls:/tls:ro"]
    healthcheck: {disable: true}

volumes:
  tls:
