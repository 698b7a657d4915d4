apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml, disruption-budget.yaml, notify.yaml]
images:
  # No image is published: build the Dockerfile, push it, and name it here.
  - name: shiftlight
    newName: registry.example.com/shiftlight
    newTag: 0.2.0
configMapGenerator:
  - name: shiftlight
    literals:
      # The full name, since KEDA looks it up from a namespace of its own.
      - SHIFTLIGHT_BOOTSTRAP=kafka.kafka.svc.cluster.local:9092
      - SHIFTLIGHT_GROUP=shiftlight
      - SHIFTLIGHT_INPUT_TOPIC=telemetry
      # Where the telemetry has a series for each pod, pool them, or no stream lives long enough to be watched:
      # - SHIFTLIGHT_POOL=instance,pod
      # 1 GiB: half of the memory limit, so that new streams are refused before the pod is killed.
      - SHIFTLIGHT_MAX_STATE_BYTES=1073741824
