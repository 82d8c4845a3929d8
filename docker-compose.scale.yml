# Lets the live page start and stop workers:
#   docker compose -f docker-compose.yml -f docker-compose.scale.yml up
services:
  # The Docker socket gives whoever holds it control of the host. This service has no published port, and
  # takes nothing from the others but a number of workers.
  scaler:
    image: ${AIMD_IMAGE:-}
    build:
      context: .
      args:
        PYTHON_IMAGE: ${AIMD_PYTHON_IMAGE:-python:3.13-slim}
    command: [scaler]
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
    depends_on: [scaler]
