# kubectl apply -k deploy/kubernetes, after the steps in docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: aimd

resources:
  - redis.yaml
  - dispatcher.yaml
  - worker.yaml
  - loadgen.yaml
  - prometheus.yaml
  - grafana.yaml
  - ../../prometheus
  - ../../grafana

images:
  # Add newName, for the registry that you pushed it to.
  - {name: aimd-testbed, newTag: 0.2.0}

configMapGenerator:
  # Any flag can be set here as its AIMD_* variable.
  - name: settings
    literals:
      - AIMD_REDIS=redis://redis:6379
      - AIMD_URL=http://api:8000
      - AIMD_WAIT_FOR_REDIS=300
      - AIMD_WAIT_FOR_DISPATCHER=300
      - AIMD_ADMISSION=aimd
      - AIMD_ALLOCATION=tangent
      - AIMD_ALPHA=12.5
      - AIMD_BETA=0.5
      - AIMD_RATE=100
  # Apart, so that a new λ does not restart Redis.
  - name: redis
    literals:
      - AIMD_FSYNC=everysec
