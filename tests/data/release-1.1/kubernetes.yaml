# One tenant. For more, apply a copy with other names for each.
apiVersion: v1
kind: Secret
metadata:
  name: userevents-key
stringData:
  # Or leave this object out, and: kubectl create secret generic userevents-key --from-file=rsa.key
  rsa.key: replace this with the content of the key file
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: userevents-checkpoint
spec:
  # Block storage: SQLite's locks do not work over NFS.
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: userevents
spec:
  # A checkpoint has one writer, so the old pod ends before the new one starts.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: userevents
  template:
    metadata:
      labels:
        app.kubernetes.io/name: userevents
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: collector
          image: fluent-input-userevents:1.1.0
          args: [collect, --follow, --since, 40d, --metrics, "0.0.0.0:9464"]
          env:
            - name: USEREVENTS_KEY_FILE
              value: /etc/userevents/rsa.key
            - name: USEREVENTS_CHECKPOINT_DIR
              value: /var/lib/userevents
            - name: USEREVENTS_FORWARD
              value: fluent-bit.logging.svc:24224
          ports:
            - name: metrics
              containerPort: 9464
          # /healthz fails only if the collector hangs. It passes during a long catch-up and during
          # an outage of RSA, which no restart would shorten; prometheus-alerts.yaml covers those.
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            initialDelaySeconds: 30
            periodSeconds: 60
            timeoutSeconds: 10
          resources:
            requests:
              cpu: 20m
              memory: 96Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: key
              mountPath: /etc/userevents
              readOnly: true
            - name: checkpoint
              mountPath: /var/lib/userevents
            # For the copy of the ledger that `verify` works on.
            - name: scratch
              mountPath: /tmp
      volumes:
        - name: key
          secret:
            secretName: userevents-key
            defaultMode: 288 # 0440
        - name: checkpoint
          persistentVolumeClaim:
            claimName: userevents-checkpoint
        - name: scratch
          emptyDir: {}
