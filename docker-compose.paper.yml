# The paper's four unequal workers (its Table I):
#   docker compose -f docker-compose.yml -f docker-compose.paper.yml up

x-worker: &worker
  deploy: {replicas: 1}

services:
  worker-1:
    <<: *worker
    environment: {AIMD_NAME: "1", AIMD_ALPHA: "5", AIMD_BETA: "0.5", AIMD_U0: "0", AIMD_W0: "7.5"}
  worker-2:
    <<: *worker
    environment: {AIMD_NAME: "2", AIMD_ALPHA: "10", AIMD_BETA: "0.5", AIMD_U0: "5", AIMD_W0: "22.5"}
  worker-3:
    <<: *worker
    environment: {AIMD_NAME: "3", AIMD_ALPHA: "15", AIMD_BETA: "0.5", AIMD_U0: "10", AIMD_W0: "37.5"}
  worker-4:
    <<: *worker
    environment: {AIMD_NAME: "4", AIMD_ALPHA: "20", AIMD_BETA: "0.5", AIMD_U0: "15", AIMD_W0: "52.5"}

  # `--scale worker=N` adds N equal workers beside the four.
  worker:
    deploy: {replicas: 0}

  loadgen:
    depends_on: [worker-1, worker-2, worker-3, worker-4]
