apiVersion: apps/v1
kind: Deployment
metadata: {name: api}
spec:
  replicas: 3
  selector:
    matchLabels: {app: api}
  template:
    metadata:
      labels: {app: api}
    spec:
      containers:
      - name: api
        image: none
        resources:
          requests: {cpu: '1'}
          limits: {cpu: '1'}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: api}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: api}
  minReplicas: 3
  maxReplicas: 40
  metrics:
  - type: External
    external:
      metric: {name: requests_per_second}
      target: {type: AverageValue, averageValue: '7'}
