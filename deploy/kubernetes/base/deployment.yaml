apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftlight
  labels: {app.kubernetes.io/name: shiftlight}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: shiftlight}
  # A new pod is ready before it is given partitions. This lets it restore them before the next pod goes.
  minReadySeconds: 30
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shiftlight}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9850"
    spec:
      # Service links would put SHIFTLIGHT_PORT and the like among the settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: shiftlight}
      containers:
        - name: shiftlight
          image: shiftlight
          args: [serve]
          envFrom:
            - configMapRef: {name: shiftlight}
            - secretRef: {name: shiftlight-kafka, optional: true}
          env:
            # A restarted container then ends its predecessor's transaction at once.
            - name: SHIFTLIGHT_WORKER_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # Where the other workers' pages send a reader for this one's streams.
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: SHIFTLIGHT_ADVERTISE_URL, value: "http://$(POD_IP):9850"}
          ports:
            - {name: http, containerPort: 9850}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            # A worker computes on one thread. With no CPU limit, it is not throttled while it restores.
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
