apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shiftlight
spec:
  scaleTargetRef: {name: shiftlight}
  minReplicaCount: 2
  maxReplicaCount: 12
  advanced:
    horizontalPodAutoscalerConfig:
      # Each step moves partitions, and lag rises while they are restored: go slowly, or scaling feeds itself.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 180
          policies: [{type: Pods, value: 2, periodSeconds: 300}]
        scaleDown:
          stabilizationWindowSeconds: 1800
          policies: [{type: Pods, value: 1, periodSeconds: 900}]
  triggers:
    # KEDA stops at the partitions of the topic named. With none, it would count the repartition topic's too.
    # Give each further input topic a trigger of its own.
    - type: kafka
      metadata:
        # KEDA looks this up from its own namespace, so it must be the broker's full name.
        bootstrapServers: from-the-base
        topic: from-the-base
        consumerGroup: from-the-base
        lagThreshold: "50000"
        offsetResetPolicy: earliest
