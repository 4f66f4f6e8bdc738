# Apply this, and then give the controller its CA and its policy:
#   kubectl -n csr-controller create secret tls ca --cert ca.crt --key ca.key
#   kubectl -n csr-controller create configmap policy --from-file examples/policy.yaml
apiVersion: v1
kind: Namespace
metadata:
  name: csr-controller
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: csr-controller
  namespace: csr-controller
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csr-controller
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, list, watch]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests/approval]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [example.com/web]
    verbs: [approve]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests/status]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [example.com/web]
    verbs: [sign]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csr-controller
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: csr-controller}
subjects:
  - {kind: ServiceAccount, name: csr-controller, namespace: csr-controller}
---
# Prometheus finds the pods by this Service, also while they are not ready.
apiVersion: v1
kind: Service
metadata:
  name: csr-controller
  namespace: csr-controller
  labels: {app: csr-controller}
  annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: csr-controller}
  ports:
    - {name: http, port: 8080}
---
# A StatefulSet gives each replica its number, by which they share the work.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: csr-controller
  namespace: csr-controller
spec:
  replicas: 2  # Change --replicas below with it.
  serviceName: csr-controller
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: csr-controller}
  template:
    metadata:
      labels: {app: csr-controller}
    spec:
      serviceAccountName: csr-controller
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: k8scerts-examples:0.2.0
          args:
            - csr_controller.py
            - /etc/ca/tls.crt
            - /etc/ca/tls.key
            - --policy=/etc/policy/policy.yaml
            - --signer=example.com/web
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
          volumeMounts:
            - {name: ca, mountPath: /etc/ca, readOnly: true}
            - {name: policy, mountPath: /etc/policy, readOnly: true}
      volumes:
        - name: ca
          secret: {secretName: ca, defaultMode: 0440}
        - name: policy
          configMap: {name: policy}
