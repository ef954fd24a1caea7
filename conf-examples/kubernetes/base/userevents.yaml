# This placeholder is never applied, so it cannot overwrite the key. It lets an overlay's nameSuffix
# reach the reference below. Make the real one with:
#   kubectl create secret generic userevents-key --from-file=rsa.key
apiVersion: v1
kind: Secret
metadata:
  name: userevents-key
  annotations:
    config.kubernetes.io/local-config: "true"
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
          image: fluent-input-userevents:1.3.0
          # [::] is every address of the pod, in an IPv4, an IPv6 or a dual-stack cluster.
          args: [collect, --follow, --since, 40d, --metrics, "[::]:9464"]
          envFrom:
            - configMapRef:
                name: userevents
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
            optional: false # the default, but podman 4.3 crashes without it
            defaultMode: 288 # 0440
        - name: checkpoint
          persistentVolumeClaim:
            claimName: userevents-checkpoint
        - name: scratch
          emptyDir: {}
