apiVersion: apps/v1
kind: Deployment
metadata:
  name: userevents
spec:
  template:
    spec:
      containers:
        - name: collector
          volumeMounts:
            - name: archive
              mountPath: /var/log/rsa
      volumes:
        - name: archive
          persistentVolumeClaim:
            claimName: userevents-archive
