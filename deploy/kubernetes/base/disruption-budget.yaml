apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shiftlight
  labels: {app.kubernetes.io/name: shiftlight}
spec:
  maxUnavailable: 1
  # While Kafka is away no worker is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: shiftlight}
