# A coordinator, and three nodes whose pod names are their names in cluster.toml.
# Checked against the Kubernetes schema, but not run on a cluster.

# Gives each pod the name by which the others reach it.
apiVersion: v1
kind: Service
metadata:
  name: enroute
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: enroute }
---
# For clients: the two edges.
apiVersion: v1
kind: Service
metadata:
  name: images
spec:
  selector: { app: enroute, role: edge }
  ports: [{ name: http, port: 80, targetPort: 8080 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: coordinator
spec:
  serviceName: enroute
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: enroute, role: coordinator }
  template:
    metadata:
      labels: { app: enroute, role: coordinator }
    spec:
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 65532 }
      containers:
        - name: enroute
          image: enroute
          args: [coordinator, --config, /etc/enroute/cluster.toml]
          env:
            - { name: ENROUTE_DATA_DIR, value: /data }
            - name: ENROUTE_TOKEN
              valueFrom: { secretKeyRef: { name: enroute, key: token } }
          ports: [{ name: cluster, containerPort: 7420 }]
          livenessProbe: { httpGet: { path: /healthz, port: 7420 }, initialDelaySeconds: 30 }
          readinessProbe: { httpGet: { path: /readyz, port: 7420 } }
          resources: { requests: { cpu: 500m, memory: 256Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/enroute, readOnly: true }
      volumes:
        - { name: config, configMap: { name: enroute } }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shield
spec:
  serviceName: enroute
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: enroute, role: shield }
  template:
    metadata:
      labels: { app: enroute, role: shield }
    spec:
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 65532 }
      containers:
        - name: enroute
          image: enroute
          args: [node]
          env:
            - { name: ENROUTE_DATA_DIR, value: /data }
            - name: ENROUTE_TOKEN
              valueFrom: { secretKeyRef: { name: enroute, key: token } }
            - { name: ENROUTE_COORDINATOR, value: "coordinator-0.enroute:7420" }
            - name: ENROUTE_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
          ports: [{ name: http, containerPort: 8080 }, { name: cluster, containerPort: 7421 }]
          livenessProbe: { httpGet: { path: /healthz, port: 7421 }, initialDelaySeconds: 30 }
          readinessProbe: { httpGet: { path: /readyz, port: 7421 } }
          resources: { requests: { cpu: 500m, memory: 3Gi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: edge
spec:
  serviceName: enroute
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: enroute, role: edge }
  template:
    metadata:
      labels: { app: enroute, role: edge }
    spec:
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 65532 }
      containers:
        - name: enroute
          image: enroute
          args: [node]
          env:
            - { name: ENROUTE_DATA_DIR, value: /data }
            - name: ENROUTE_TOKEN
              valueFrom: { secretKeyRef: { name: enroute, key: token } }
            - { name: ENROUTE_COORDINATOR, value: "coordinator-0.enroute:7420" }
            - name: ENROUTE_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
          ports: [{ name: http, containerPort: 8080 }, { name: cluster, containerPort: 7421 }]
          livenessProbe: { httpGet: { path: /healthz, port: 7421 }, initialDelaySeconds: 30 }
          readinessProbe: { httpGet: { path: /readyz, port: 7421 } }
          resources: { requests: { cpu: 500m, memory: 1Gi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
