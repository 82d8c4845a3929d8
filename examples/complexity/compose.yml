# From the repository's root, to which the path below is relative:
#   docker compose -f docker-compose.yml -f examples/complexity/compose.yml up -d
#   .venv/bin/python examples/complexity/survey.py lab
services:
  worker:
    environment:
      AIMD_HANDLER: complexity:measure
      # A file that does not parse will not parse the next time either.
      AIMD_MAX_ATTEMPTS: "1"
    volumes: ["handler:/app:ro,nocopy"]
    depends_on:
      settings: {condition: service_completed_successfully}

  # A worker is not root, so it could not read the file itself in a checkout made under a strict umask.
  # This service copies it to the volume, readable by all.
  settings:
    volumes:
      - ./examples/complexity/complexity.py:/from/handler/complexity.py:ro,z
      - handler:/to/handler

  # Its requests have no payload.
  loadgen:
    deploy: {replicas: 0}

volumes:
  handler:
