"""Manifests as people write them, each with the text that a change of settings should give.

A line that begins with `-|` is only in the manifest, and one with `+|` only in the result.
"""

from aimd_lab import api
from aimd_lab.scenarios.manifests.editing import EditableManifest

WINDOW = "behavior.scaleDown.stabilizationWindowSeconds"
HPA_SETTING = {"target": 0.75, "min": 3, WINDOW: 60}
SERVICE = {"slots": 4, "time": {"kind": "exponential", "mean": 0.08}, "cpu": 0.003}
REFERENCE = "{apiVersion: apps/v1, kind: Deployment, name: api}"

HPAS = {
    "comments and other documents": f"""\
# Owned by the payments team.
---
apiVersion: v1
kind: ConfigMap
metadata: {{name: 'notes'}}
data:
    minReplicas: "1"
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
    name: api
spec:
    scaleTargetRef: {REFERENCE}  # the API
+|    minReplicas: 3
    # The quota allows no more.
    maxReplicas: 20
    metrics:
    -   type: Resource
        resource:
            name: cpu
            target:
-|                averageUtilization:   60   # since March
+|                averageUtilization:   75   # since March
                type: Utilization
+|    behavior:
+|        scaleDown:
+|            stabilizationWindowSeconds: 60

# The end.
""",
    "flow style": f"""\
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{name: api}}
spec: {{
  scaleTargetRef: {REFERENCE},
-|  minReplicas: 2, maxReplicas: 20,
+|  minReplicas: 3, maxReplicas: 20,
-|  behavior: {{scaleUp: {{selectPolicy: Max}}}},
+|  behavior: {{scaleUp: {{selectPolicy: Max}}, scaleDown: {{stabilizationWindowSeconds: 60}}}},
  metrics: [{{type: Resource, resource: {{name: cpu,
-|    target: {{type: Utilization, averageUtilization: 60}}}}}}],
+|    target: {{type: Utilization, averageUtilization: 75}}}}}}],
}}
""",
    "no metric and an empty behavior": f"""\
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{name: api}}
spec:
  scaleTargetRef: {REFERENCE}
+|  minReplicas: 3
  maxReplicas: 20
+|  metrics:
+|  - type: Resource
+|    resource:
+|      name: cpu
+|      target:
+|        type: Utilization
+|        averageUtilization: 75
-|  behavior:  # later
+|  behavior: {{scaleDown: {{stabilizationWindowSeconds: 60}}}}  # later
""",
    "a list with anchors": f"""\
apiVersion: v1
kind: List
items:
- apiVersion: autoscaling/v2
  kind: HorizontalPodAutoscaler
  metadata: {{name: first}}
  spec: &usual
    scaleTargetRef: {REFERENCE}
    maxReplicas: 20
    behavior: {{scaleUp: {{selectPolicy: Min}}}}
- apiVersion: autoscaling/v2
  kind: HorizontalPodAutoscaler
  metadata: {{name: api}}
  spec:
    <<: *usual
-|    minReplicas: &fewest 2
+|    minReplicas: &fewest 3
    metrics:
    - type: Resource
-|      resource: {{name: cpu, target: &target {{type: Utilization, averageUtilization: 60}}}}
+|      resource: {{name: cpu, target: &target {{type: Utilization, averageUtilization: 75}}}}
+|    behavior:
+|      scaleUp:
+|        selectPolicy: Min
+|      scaleDown:
+|        stabilizationWindowSeconds: 60
- apiVersion: autoscaling/v2
  kind: HorizontalPodAutoscaler
  metadata: {{name: last}}
  spec:
    <<: *usual
-|    minReplicas: *fewest
+|    minReplicas: 2
    metrics:
    - type: Resource
-|      resource: {{name: cpu, target: *target}}
+|      resource: {{name: cpu, target: {{type: Utilization, averageUtilization: 60}}}}
""",
    "json": """\
{
\t"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", "metadata": {"name": "api"},
\t"spec": {
\t\t"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "api"},
+|\t\t"minReplicas": 3,
\t\t"maxReplicas": 20,
\t\t"metrics": [{"type": "Resource", "resource": {"name": "cpu",
-|\t\t\t"target": {"type": "Utilization", "averageUtilization": 60}}}]
+|\t\t\t"target": {"type": "Utilization", "averageUtilization": 75}}}],
+|\t\t"behavior": {
+|\t\t\t"scaleDown": {
+|\t\t\t\t"stabilizationWindowSeconds": 60
+|\t\t\t}
+|\t\t}
\t}
}
""",
}
VERSION_1 = f"""\
apiVersion: autoscaling/v1
kind: HorizontalPodAutoscaler
metadata: {{name: api}}
spec:
  scaleTargetRef: {REFERENCE}
  maxReplicas: 20
+|  targetCPUUtilizationPercentage: 75
"""
TWO_METRICS = f"""\
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{name: api}}
spec:
  scaleTargetRef: {REFERENCE}
  maxReplicas: 20
  metrics:
  - type: Resource
    resource: {{name: memory, target: {{type: Utilization, averageUtilization: 60}}}}
  - type: Resource
-|    resource: {{name: cpu, target: {{type: AverageValue, averageValue: 100m}}}}
+|    resource: {{name: cpu, target: {{type: AverageValue, averageValue: 120m}}}}
  - type: Pods
    pods:
      metric: {{name: http_requests_per_second}}
-|      target: {{type: AverageValue, averageValue: '30'}}
+|      target: {{type: AverageValue, averageValue: '37500m'}}
"""
HPA_CASES = {
    **{name: (text, HPA_SETTING) for name, text in HPAS.items()},
    "version 1": (VERSION_1, {"target": 0.75}),
    "two metrics": (TWO_METRICS, {"metrics[1].target": 1.2, "metrics[2].target": 37.5}),
}
KEDA = """\
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: api}
spec:
  scaleTargetRef: {name: api}
+|  minReplicaCount: 3
  maxReplicaCount: 20
+|  advanced:
+|    horizontalPodAutoscalerConfig:
+|      behavior:
+|        scaleDown:
+|          stabilizationWindowSeconds: 60
  triggers:
    - type: redis
      metadata:
        listName: jobs
+|        listLength: "8"
    - type: prometheus
      metadata:
-|        threshold: "1200"
+|        threshold: "2250"
        query: |
          sum(increase(http_requests_total[1m]))
"""
KNATIVE = """\
apiVersion: serving.knative.dev/v1
kind: Service
metadata: {name: api}
spec:
  template:
    metadata:
      annotations:
-|        autoscaling.knative.dev/minScale: "1"
+|        autoscaling.knative.dev/minScale: "3"
+|        autoscaling.knative.dev/target: "2.5"
+|        autoscaling.knative.dev/window: 90s
+|        autoscaling.knative.dev/panic-threshold-percentage: "150"
        note: |+
          Ask before changing.

    spec:
      containers: [{image: example.com/api:1}]
"""
CASES = HPA_CASES | {
    "keda": (KEDA, {"metrics[1].target": 8, "metrics[2].target": 37.5, "min": 3, WINDOW: 60}),
    "knative": (KNATIVE, {"min": 3, "target": 2.5, "window": 90, "panic_threshold": 1.5}),
}


def before(marked):
    return "".join(line.removeprefix("-|") for line in marked.splitlines(True) if not line.startswith("+|"))


def after(marked):
    return "".join(line.removeprefix("+|") for line in marked.splitlines(True) if not line.startswith("-|"))


def scenario_with(path, **scaling):
    table = {"manifest": str(path), "name": "api"} | scaling
    load = {"kind": "steps", "steps": [[0, 30], [30, 90], [90, 30]], "spacing": "random"}
    workers = [{"count": 3}]
    return api.parse_scenario(
        {"duration": 120, "load": load, "service": SERVICE, "workers": workers, "scaling": table}
    )


def edited(path, setting):
    manifest = EditableManifest(scenario_with(path))
    return manifest.text_with(manifest.changes_for(setting))
