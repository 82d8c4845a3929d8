apiVersion: v1
kind: ServiceAccount
metadata:
  name: actuator
---
# It may see this namespace's pods and change their resources. It cannot start, stop or enter one.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: actuator
rules:
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [""], resources: [pods/resize], verbs: [patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: actuator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: actuator}
subjects:
  - {kind: ServiceAccount, name: actuator}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actuator
spec:
  replicas: 1
  # An actuator that stops lifts the limits, which would undo those of its successor.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: actuator}
  template:
    metadata:
      labels: {app: actuator}
    spec:
      serviceAccountName: actuator
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: actuator
          image: aimd-testbed
          args: [actuator]
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: AIMD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          ports:
            - containerPort: 8000
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /livez, port: 8000}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: 8000}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: 8000}
            periodSeconds: 5
            timeoutSeconds: 5
---
# For Prometheus, whether or not the pod is ready.
apiVersion: v1
kind: Service
metadata:
  name: actuator
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: actuator}
  ports:
    - port: 8000
