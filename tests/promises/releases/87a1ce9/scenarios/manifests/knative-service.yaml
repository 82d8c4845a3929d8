apiVersion: serving.knative.dev/v1
kind: Service
metadata:
  name: api
spec:
  template:
    metadata:
      annotations:
        autoscaling.knative.dev/metric: rps
        autoscaling.knative.dev/target: "5"
        autoscaling.knative.dev/max-scale: "20"
        autoscaling.knative.dev/window: 1m
    spec:
      containers:
        - image: example.com/api:1
