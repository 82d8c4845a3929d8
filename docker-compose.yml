# The live demo: docker compose up. docs/running.md lists the variables.
name: aimd

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "2"}

x-aimd: &aimd
  <<: *service
  # Left empty, Compose names the image itself and never tries to pull it.
  image: ${AIMD_IMAGE:-}
  build:
    context: .
    args:
      PYTHON_IMAGE: ${AIMD_PYTHON_IMAGE:-python:3.13-slim}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  healthcheck: &healthcheck
    test: [CMD, healthcheck]
    interval: 10s
    timeout: 5s
    start_period: 60s

x-store: &store
  AIMD_REDIS: redis://redis:6379
  AIMD_WAIT_FOR_REDIS: "300"

# Docker gives every container the proxies of its client's settings. These only ever call each other.
x-no-proxy: &no-proxy {http_proxy: "", HTTP_PROXY: "", all_proxy: "", ALL_PROXY: ""}

services:
  redis:
    <<: *service
    image: ${AIMD_REDIS_IMAGE:-redis:8.10.1-alpine}
    # Reachable only on the project's own network, so it has no password.
    command: [redis-server, --appendonly, "yes", --appendfsync, "${AIMD_FSYNC:-everysec}", --save, "", --protected-mode, "no"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 3s
      timeout: 5s
      start_period: 60s

  dispatcher:
    <<: *aimd
    command: [dispatcher]
    environment:
      <<: *store
      AIMD_TOKEN: ${AIMD_TOKEN:-}
      # Safe here, since the port is published on loopback only.
      AIMD_CONTROLS: ${AIMD_CONTROLS:-1}
      AIMD_ALLOWED_HOSTS: ${AIMD_ALLOWED_HOSTS:-}
      AIMD_ADMISSION: ${AIMD_ADMISSION:-aimd}
      AIMD_ADMISSION_OPTION: ${AIMD_ADMISSION_OPTION:-}
      AIMD_OVERLOAD: ${AIMD_OVERLOAD:-none}
      AIMD_OVERLOAD_OPTION: ${AIMD_OVERLOAD_OPTION:-}
      AIMD_MAX_QUEUE: ${AIMD_MAX_QUEUE:-}
      AIMD_RESULT_TTL: ${AIMD_RESULT_TTL:-}
    volumes: ["runs:/app/runs"]
    ports: ["127.0.0.1:${AIMD_PORT:-8000}:8000"]
    healthcheck:
      <<: *healthcheck
      # Workers start only after it, so jobs that wait for them must not make it unhealthy.
      test: [CMD, healthcheck, /readyz]
      interval: 5s
    depends_on:
      redis: {condition: service_healthy}

  # No published port and no container name, so that it scales.
  worker: &worker
    <<: *aimd
    command: [worker]
    environment:
      <<: *store
      AIMD_ALPHA: ${AIMD_ALPHA:-12.5}
      AIMD_BETA: ${AIMD_BETA:-0.5}
      AIMD_MAX_RATE: ${AIMD_MAX_RATE:-}
      AIMD_ALLOCATION: ${AIMD_ALLOCATION:-tangent}
      AIMD_ALLOCATION_OPTION: ${AIMD_ALLOCATION_OPTION:-}
    deploy:
      replicas: ${AIMD_WORKERS:-4}
    # A running job gets 8 s. A worker with none stops at once.
    stop_grace_period: 15s
    depends_on:
      redis: {condition: service_healthy}

  # docker-compose.paper.yml starts these. Declared here, they are within reach of every other override.
  worker-1: &paper-worker
    <<: *worker
    deploy: {replicas: 0}
    # Prometheus finds workers by this name.
    networks:
      default: {aliases: [worker]}
  worker-2: *paper-worker
  worker-3: *paper-worker
  worker-4: *paper-worker

  loadgen:
    <<: *aimd
    command: [load]
    environment:
      <<: *no-proxy
      AIMD_URL: http://dispatcher:8000
      AIMD_WAIT_FOR_DISPATCHER: "300"
      AIMD_TOKEN: ${AIMD_TOKEN:-}
      AIMD_RATE: ${AIMD_RATE:-100}
      AIMD_POISSON: ${AIMD_POISSON:-}
      AIMD_ARRIVALS: ${AIMD_ARRIVALS:-}
      AIMD_CLIENT_TIMEOUT: ${AIMD_CLIENT_TIMEOUT:-}
      AIMD_RETRIES: ${AIMD_RETRIES:-}
    depends_on:
      dispatcher: {condition: service_healthy}
      worker: {condition: service_started}

  # Copies Prometheus's and Grafana's files to volumes, and exits. Neither runs as root, so neither could read
  # a checkout made under a strict umask. `z` lets this one read it under SELinux.
  settings:
    <<: *service
    image: ${AIMD_PROMETHEUS_IMAGE:-prom/prometheus:v3.14.0}
    entrypoint: [/bin/sh, -ec]
    command:
      - |
        cd /to
        find . -type f | while read -r file; do [ -e "/from/$$file" ] || rm "$$file"; done
        cp -R /from/. .
        chmod -R a+rX .
    restart: "no"
    user: "0:0"
    cap_drop: [ALL]
    cap_add: [DAC_OVERRIDE, FOWNER]
    network_mode: none
    tmpfs: [/prometheus]
    volumes:
      - ./prometheus/prometheus.yml:/from/prometheus/prometheus.yml:ro,z
      - ./prometheus/rules.yml:/from/prometheus/rules.yml:ro,z
      - ./prometheus/alerts.yml:/from/prometheus/alerts.yml:ro,z
      - ./grafana/grafana.ini:/from/grafana/grafana.ini:ro,z
      - ./grafana/datasource.yml:/from/grafana/provisioning/datasources/aimd.yml:ro,z
      - ./grafana/provider.yml:/from/grafana/provisioning/dashboards/aimd.yml:ro,z
      - ./grafana/aimd.json:/from/grafana/dashboards/aimd.json:ro,z
      - prometheus-settings:/to/prometheus
      - grafana-settings:/to/grafana

  prometheus:
    <<: *service
    image: ${AIMD_PROMETHEUS_IMAGE:-prom/prometheus:v3.14.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
    environment: *no-proxy
    volumes: ["prometheus-settings:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:${AIMD_PROMETHEUS_PORT:-9090}:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      loadgen: {condition: service_started}
      settings: {condition: service_completed_successfully}

  grafana:
    <<: *service
    image: ${AIMD_GRAFANA_IMAGE:-grafana/grafana:13.1.3}
    environment: *no-proxy
    volumes: ["grafana-settings:/etc/grafana:ro"]
    ports: ["127.0.0.1:${AIMD_GRAFANA_PORT:-3000}:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 120s
    depends_on: [prometheus]

volumes:
  redis:
  runs:
  prometheus:
  prometheus-settings:
  grafana-settings:
