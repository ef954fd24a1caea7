# One tenant: kubectl apply -k conf-examples/kubernetes/base
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - userevents.yaml
# Its name ends in a hash of its content, so a change restarts the pod.
configMapGenerator:
  - name: userevents
    literals:
      - USEREVENTS_KEY_FILE=/etc/userevents/rsa.key
      - USEREVENTS_CHECKPOINT_DIR=/var/lib/userevents
      - USEREVENTS_FORWARD=fluent-bit.logging.svc:24224
