apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftlight-notify
  labels: {app.kubernetes.io/name: shiftlight-notify}
spec:
  # One is in charge, and the other stands by.
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: shiftlight-notify}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shiftlight-notify}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9850"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: shiftlight-notify}
      containers:
        - name: notify
          image: shiftlight
          args: [notify]
          envFrom:
            - configMapRef: {name: shiftlight}
            - secretRef: {name: shiftlight-kafka, optional: true}
            # SHIFTLIGHT_ALERTMANAGER, SHIFTLIGHT_WEBHOOK and SHIFTLIGHT_LINK_BASE.
            - secretRef: {name: shiftlight-receivers, optional: true}
          ports:
            - {name: http, containerPort: 9850}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 15
            periodSeconds: 15
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: shiftlight-notify
  labels: {app.kubernetes.io/name: shiftlight-notify}
spec:
  selector: {app.kubernetes.io/name: shiftlight-notify}
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 9850, targetPort: http}
