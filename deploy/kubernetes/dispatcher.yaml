# One admits. The other stands by, and accepts jobs all the same.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dispatcher
  # `aimd` finds the Deployment and its pods by these two labels, and touches nothing that lacks them.
  labels: {app: dispatcher, app.kubernetes.io/part-of: aimd-testbed}
spec:
  replicas: 2
  selector:
    matchLabels: {app: dispatcher}
  template:
    metadata:
      labels: {app: dispatcher, app.kubernetes.io/part-of: aimd-testbed}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 15
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app: dispatcher}
      containers:
        - name: dispatcher
          image: aimd-testbed
          args: [dispatcher]
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: AIMD_TOKEN
              valueFrom:
                secretKeyRef: {name: aimd-token, key: token}
          ports:
            - containerPort: 8000
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # It listens only once Redis has answered, which may take AIMD_WAIT_FOR_REDIS.
          startupProbe:
            httpGet: {path: /livez, port: 8000}
            periodSeconds: 2
            failureThreshold: 160
          livenessProbe:
            httpGet: {path: /livez, port: 8000}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: 8000}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Lets the Service stop sending here before the port closes.
            preStop:
              exec: {command: [sleep, "3"]}
---
# For clients: only the dispatchers that are ready.
apiVersion: v1
kind: Service
metadata:
  name: api
spec:
  selector: {app: dispatcher}
  ports:
    - port: 8000
---
# Headless: the name resolves to every pod, ready or not, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: dispatcher
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: dispatcher}
  ports:
    - port: 8000
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dispatcher
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: dispatcher}
