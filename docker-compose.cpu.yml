# CPU mode: each request burns real CPU, and the actuator enforces γ as each worker's CPU quota.
#   docker compose -f docker-compose.yml -f docker-compose.cpu.yml up
services:
  worker: &worker
    environment:
      AIMD_CPU_COST: ${AIMD_CPU_COST:-0.005}
  worker-1: *worker
  worker-2: *worker
  worker-3: *worker
  worker-4: *worker

  # The Docker socket gives whoever holds it control of the host. No service of docker-compose.yml has it.
  actuator:
    image: ${AIMD_IMAGE:-}
    build:
      context: .
      args:
        PYTHON_IMAGE: ${AIMD_PYTHON_IMAGE:-python:3.13-slim}
    command: [actuator]
    environment:
      AIMD_REDIS: redis://redis:6379
      AIMD_WAIT_FOR_REDIS: "300"
      AIMD_PROJECT: ${COMPOSE_PROJECT_NAME}
    # Root owns the socket on every engine, while its group's number differs from host to host.
    user: "0:0"
    volumes: ["${AIMD_DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock"]
    init: true
    read_only: true
    cap_drop: [ALL]
    # SELinux keeps a labelled container from the socket.
    security_opt: ["no-new-privileges:true", "label=disable"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, healthcheck]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      redis: {condition: service_healthy}

  loadgen:
    depends_on: [actuator]

  settings:
    volumes: ["./prometheus/actuator-target.yml:/from/prometheus/actuator-target.yml:ro,z"]
