apiVersion: v1
data:
  USEREVENTS_ARCHIVE: /var/log/rsa
  USEREVENTS_CHECKPOINT_DIR: /var/lib/userevents
  USEREVENTS_FORWARD: ""
  USEREVENTS_KEY_FILE: /etc/userevents/rsa.key
kind: ConfigMap
metadata:
  name: userevents-f9554c69g2
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: userevents-archive
spec:
  accessModes:
  - ReadWriteOnce
  resources:
    requests:
      storage: 20Gi
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: userevents-checkpoint
spec:
  accessModes:
  - ReadWriteOnce
  resources:
    requests:
      storage: 1Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: userevents
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: userevents
  strategy:
    type: Recreate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: userevents
    spec:
      automountServiceAccountToken: false
      containers:
      - args:
        - collect
        - --follow
        - --since
        - 40d
        - --metrics
        - 0.0.0.0:9464
        envFrom:
        - configMapRef:
            name: userevents-f9554c69g2
        image: fluent-input-userevents:1.2.0
        livenessProbe:
          httpGet:
            path: /healthz
            port: metrics
          initialDelaySeconds: 30
          periodSeconds: 60
          timeoutSeconds: 10
        name: collector
        ports:
        - containerPort: 9464
          name: metrics
        resources:
          limits:
            memory: 512Mi
          requests:
            cpu: 20m
            memory: 96Mi
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
          readOnlyRootFilesystem: true
        volumeMounts:
        - mountPath: /var/log/rsa
          name: archive
        - mountPath: /etc/userevents
          name: key
          readOnly: true
        - mountPath: /var/lib/userevents
          name: checkpoint
        - mountPath: /tmp
          name: scratch
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      volumes:
      - name: archive
        persistentVolumeClaim:
          claimName: userevents-archive
      - name: key
        secret:
          defaultMode: 288
          optional: false
          secretName: userevents-key
      - name: checkpoint
        persistentVolumeClaim:
          claimName: userevents-checkpoint
      - emptyDir: {}
        name: scratch
