apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
nameSuffix: -acme
labels:
  - pairs:
      app.kubernetes.io/instance: acme
    includeSelectors: true
configMapGenerator:
  - name: userevents
    behavior: merge
    literals:
      - USEREVENTS_TAG=rsa.acme.{log}
