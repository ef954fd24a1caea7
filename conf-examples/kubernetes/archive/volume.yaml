# After 40 days this is the only copy. Choose a storage class whose reclaimPolicy is Retain.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: userevents-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
