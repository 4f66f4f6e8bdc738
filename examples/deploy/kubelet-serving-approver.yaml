# Set the two networks and the regular expression to those of your cluster.
apiVersion: v1
kind: Namespace
metadata:
  name: kubelet-serving-approver
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kubelet-serving-approver
  namespace: kubelet-serving-approver
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kubelet-serving-approver
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, list, watch]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests/approval]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [kubernetes.io/kubelet-serving]
    verbs: [approve]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kubelet-serving-approver
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: kubelet-serving-approver}
subjects:
  - {kind: ServiceAccount, name: kubelet-serving-approver, namespace: kubelet-serving-approver}
---
# Prometheus finds the pods by this Service, also while they are not ready.
apiVersion: v1
kind: Service
metadata:
  name: kubelet-serving-approver
  namespace: kubelet-serving-approver
  labels: {app: kubelet-serving-approver}
  annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: kubelet-serving-approver}
  ports:
    - {name: http, port: 8080}
---
# A StatefulSet gives each replica its number, by which they share the work.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kubelet-serving-approver
  namespace: kubelet-serving-approver
spec:
  replicas: 2  # Change --replicas below with it.
  serviceName: kubelet-serving-approver
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: kubelet-serving-approver}
  template:
    metadata:
      labels: {app: kubelet-serving-approver}
    spec:
      serviceAccountName: kubelet-serving-approver
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: k8scerts-examples:0.2.0
          args:
            - kubelet_serving_approver.py
            - --provider-ip-prefixes=192.0.2.0/24
            - --service-ip-prefixes=10.96.0.0/12
            - --provider-regex=node-[0-9]+\.corp\.example
            - --replica=$(REPLICA)
            - --replicas=2
            - --listen=:8080
          env:
            - name: REPLICA
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          resources:
            requests: {cpu: 100m, memory: 192Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
