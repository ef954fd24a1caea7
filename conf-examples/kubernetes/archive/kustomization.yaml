# One tenant, into an archive on a volume of its own. A shipper in the same pod can read it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - volume.yaml
configMapGenerator:
  - name: userevents
    behavior: merge
    literals:
      # Remove this line, or name your receiver in it, to send every event there as well.
      - USEREVENTS_FORWARD=
      - USEREVENTS_ARCHIVE=/var/log/rsa
patches:
  - path: mount.yaml
