# The base, scaled on lag. Needs KEDA in the cluster.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, scaled-object.yaml]
patches:
  # Or each apply would undo the scaling.
  - target: {kind: Deployment, name: shiftlight}
    patch: '[{"op": "remove", "path": "/spec/replicas"}]'
replacements:
  - source: {kind: ConfigMap, name: shiftlight, fieldPath: data.SHIFTLIGHT_BOOTSTRAP}
    targets:
      - select: {kind: ScaledObject}
        fieldPaths: [spec.triggers.0.metadata.bootstrapServers]
  - source: {kind: ConfigMap, name: shiftlight, fieldPath: data.SHIFTLIGHT_GROUP}
    targets:
      - select: {kind: ScaledObject}
        fieldPaths: [spec.triggers.0.metadata.consumerGroup]
  - source: {kind: ConfigMap, name: shiftlight, fieldPath: data.SHIFTLIGHT_INPUT_TOPIC}
    targets:
      - select: {kind: ScaledObject}
        fieldPaths: [spec.triggers.0.metadata.topic]
