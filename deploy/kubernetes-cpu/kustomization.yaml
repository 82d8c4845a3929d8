# CPU mode: each request burns real CPU, and the actuator enforces γ as each worker pod's CPU limit.
# kubectl apply -k deploy/kubernetes-cpu, after the steps in docs/deployment.md. It needs Kubernetes 1.33 or later.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: aimd

resources:
  - ../kubernetes
  - actuator.yaml

images:
  # The same as in ../kubernetes. Build it with --build-arg WITH_KUBERNETES=1.
  - {name: aimd-testbed, newTag: 0.2.0}

configMapGenerator:
  - name: prometheus
    behavior: merge
    literals:
      - 'actuator-target.yml=[{targets: ["actuator:8000"]}]'

patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: worker}
      spec:
        template:
          spec:
            containers:
              - name: worker
                env:
                  - {name: AIMD_CPU_COST, value: "0.005"}
                # A limit cannot go below the request, and the actuator's least limit is 20m.
                resources:
                  requests: {cpu: 20m}
                  limits: {cpu: "1"}
  - target: {kind: NetworkPolicy, name: redis}
    patch: |
      - {op: add, path: /spec/ingress/0/from/0/podSelector/matchExpressions/0/values/-, value: actuator}
