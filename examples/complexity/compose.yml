# From the repository's root, to which the path below is relative:
#   docker compose -f docker-compose.yml -f examples/complexity/compose.yml up -d
#   .venv/bin/python examples/complexity/survey.py lab
services:
  worker:
    environment:
      AIMD_HANDLER: complexity:measure
      # A file that does not parse will not parse the next time either.
      AIMD_MAX_ATTEMPTS: "1"
    volumes: ["./examples/complexity/complexity.py:/app/complexity.py:ro,z"]

  # Its requests have no payload.
  loadgen:
    deploy: {replicas: 0}
