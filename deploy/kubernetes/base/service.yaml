apiVersion: v1
kind: Service
metadata:
  name: shiftlight
  labels: {app.kubernetes.io/name: shiftlight}
spec:
  selector: {app.kubernetes.io/name: shiftlight}
  # Each worker has metrics only for its own partitions, so Prometheus needs every address, not a balancer.
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 9850, targetPort: http}
