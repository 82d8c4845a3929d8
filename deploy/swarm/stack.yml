# deploy/swarm/deploy aimd, after the steps in docs/deployment.md.
# Every service uses dnsrr: its name resolves to all of its tasks, which is how Prometheus finds them.
version: "3.8"

x-aimd: &aimd
  image: ${AIMD_IMAGE:-aimd-testbed:0.2.0}
  init: true
  read_only: true
  stop_grace_period: 15s
  # Swarm replaces a task that fails its check, and an outage of Redis is no reason to.
  healthcheck:
    test: [CMD, healthcheck, /livez]
    interval: 5s
    timeout: 5s
    start_period: 320s

x-with-token: &with-token
  <<: *aimd
  secrets: [token]
  entrypoint: [sh, -ec, 'AIMD_TOKEN=$$(cat /run/secrets/token); export AIMD_TOKEN; exec aimd "$$@"', aimd]

x-store: &store
  AIMD_REDIS: redis://redis:6379
  AIMD_WAIT_FOR_REDIS: "300"

# A volume stays on its node, so what has one must stay there too.
x-with-data: &with-data
  endpoint_mode: dnsrr
  placement:
    constraints: [node.labels.aimd.data == true]

services:
  redis:
    image: ${AIMD_REDIS_IMAGE:-redis:8.10.1-alpine}
    command: [redis-server, --appendonly, "yes", --appendfsync, "${AIMD_FSYNC:-everysec}", --save, "", --protected-mode, "no"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 3s
      timeout: 5s
      start_period: 300s
    deploy: *with-data

  # One admits. The other stands by, and accepts jobs all the same.
  dispatcher:
    <<: *with-token
    command: [dispatcher]
    environment:
      <<: *store
      AIMD_ADMISSION: ${AIMD_ADMISSION:-aimd}
      AIMD_ADMISSION_OPTION: ${AIMD_ADMISSION_OPTION:-}
      AIMD_OVERLOAD: ${AIMD_OVERLOAD:-none}
      AIMD_OVERLOAD_OPTION: ${AIMD_OVERLOAD_OPTION:-}
      AIMD_MAX_QUEUE: ${AIMD_MAX_QUEUE:-}
      AIMD_RESULT_TTL: ${AIMD_RESULT_TTL:-}
    deploy: {replicas: 2, endpoint_mode: dnsrr}

  # docker service scale aimd_worker=N
  worker:
    <<: *aimd
    command: [worker]
    environment:
      <<: *store
      AIMD_ALPHA: ${AIMD_ALPHA:-12.5}
      AIMD_BETA: ${AIMD_BETA:-0.5}
      AIMD_MAX_RATE: ${AIMD_MAX_RATE:-}
      AIMD_ALLOCATION: ${AIMD_ALLOCATION:-tangent}
      AIMD_ALLOCATION_OPTION: ${AIMD_ALLOCATION_OPTION:-}
    volumes:
      - {type: tmpfs, target: /tmp}
    deploy:
      replicas: ${AIMD_WORKERS:-4}
      endpoint_mode: dnsrr

  loadgen:
    <<: *with-token
    command: [load]
    environment:
      AIMD_URL: http://dispatcher:8000
      AIMD_WAIT_FOR_DISPATCHER: "300"
      AIMD_RATE: ${AIMD_RATE:-100}
      AIMD_POISSON: ${AIMD_POISSON:-}
      AIMD_ARRIVALS: ${AIMD_ARRIVALS:-}
      AIMD_CLIENT_TIMEOUT: ${AIMD_CLIENT_TIMEOUT:-}
      AIMD_RETRIES: ${AIMD_RETRIES:-}
    deploy: {endpoint_mode: dnsrr}

  prometheus:
    image: ${AIMD_PROMETHEUS_IMAGE:-prom/prometheus:v3.14.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
    configs:
      - {source: prometheus, target: /etc/prometheus/prometheus.yml}
      - {source: rules, target: /etc/prometheus/rules.yml}
      - {source: alerts, target: /etc/prometheus/alerts.yml}
    volumes: ["prometheus:/prometheus"]
    deploy: *with-data

  grafana:
    image: ${AIMD_GRAFANA_IMAGE:-grafana/grafana:13.1.3}
    configs:
      - {source: grafana, target: /etc/grafana/grafana.ini}
      - {source: datasource, target: /etc/grafana/provisioning/datasources/aimd.yml}
      - {source: provider, target: /etc/grafana/provisioning/dashboards/aimd.yml}
      - {source: dashboard, target: /etc/grafana/dashboards/aimd.json}
    deploy:
      replicas: ${AIMD_GRAFANA_REPLICAS:-1}
      endpoint_mode: dnsrr

networks:
  default:
    driver: overlay
    # So that `docker run --network` can bring in a client.
    attachable: true

volumes:
  redis:
  prometheus:

secrets:
  token: {external: true, name: aimd-token}

configs:
  prometheus: {file: ../../prometheus/prometheus.yml}
  rules: {file: ../../prometheus/rules.yml}
  alerts: {file: ../../prometheus/alerts.yml}
  grafana: {file: ../../grafana/grafana.ini}
  datasource: {file: ../../grafana/datasource.yml}
  provider: {file: ../../grafana/provider.yml}
  dashboard: {file: ../../grafana/aimd.json}
