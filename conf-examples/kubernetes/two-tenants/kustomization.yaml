# A folder and a line here for each tenant, and its key as a Secret:
#   kubectl create secret generic userevents-key-acme --from-file=rsa.key=acme.key
#   kubectl apply -k conf-examples/kubernetes/two-tenants
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - acme
  - globex
