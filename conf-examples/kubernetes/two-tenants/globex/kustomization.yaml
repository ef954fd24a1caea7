apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
nameSuffix: -globex
labels:
  - pairs:
      app.kubernetes.io/instance: globex
    includeSelectors: true
configMapGenerator:
  - name: userevents
    behavior: merge
    literals:
      - USEREVENTS_TAG=rsa.globex.{log}
      - USEREVENTS_LOG=user,admin
