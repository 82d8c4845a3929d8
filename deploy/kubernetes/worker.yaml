# aimd scale N --namespace aimd
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
  # `aimd` finds the Deployment and its pods by these two labels, and touches nothing that lacks them.
  labels: {app: worker, app.kubernetes.io/part-of: aimd-testbed}
spec:
  replicas: 4
  selector:
    matchLabels: {app: worker}
  template:
    metadata:
      labels: {app: worker, app.kubernetes.io/part-of: aimd-testbed}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      # A running job gets 8 s (AIMD_DRAIN). The rest of the queue goes back to the dispatcher.
      terminationGracePeriodSeconds: 15
      containers:
        - name: worker
          image: aimd-testbed
          args: [worker]
          envFrom:
            - configMapRef: {name: settings}
          ports:
            - containerPort: 8000
          resources:
            requests: {cpu: 100m, memory: 96Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /livez, port: 8000}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /livez, port: 8000}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: 8000}
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
# Headless: the name resolves to every pod, ready or not, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: worker}
  ports:
    - port: 8000
