# Run this or csr-controller.yaml, but not both: they have the same signer name. Set Vault up as
# docs/outside-keys.md says, and set VAULT_ADDR below. Then give the controller its files:
#   kubectl -n vault-signer create configmap files --from-file ca.crt \
#     --from-file vault-tls.crt --from-file examples/policy.yaml
# ca.crt is the CA that signs, and vault-tls.crt is the CA of Vault's own HTTPS certificate.
apiVersion: v1
kind: Namespace
metadata:
  name: vault-signer
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: vault-signer
  namespace: vault-signer
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vault-signer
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
  name: vault-signer
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vault-signer}
subjects:
  - {kind: ServiceAccount, name: vault-signer, namespace: vault-signer}
---
# Prometheus finds the pods by this Service, also while they are not ready.
apiVersion: v1
kind: Service
metadata:
  name: vault-signer
  namespace: vault-signer
  labels: {app: vault-signer}
  annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: vault-signer}
  ports:
    - {name: http, port: 8080}
---
# A StatefulSet gives each replica its number, by which they share the work.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: vault-signer
  namespace: vault-signer
spec:
  replicas: 2  # Change --replicas below with it.
  serviceName: vault-signer
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: vault-signer}
  template:
    metadata:
      labels: {app: vault-signer}
    spec:
      serviceAccountName: vault-signer
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: k8scerts-examples:0.2.0
          args:
            - vault_signer.py
            - /etc/files/ca.crt
            - --policy=/etc/files/policy.yaml
            - --login-role=vault-signer
            - --jwt-file=/etc/login/token
            - --signer=example.com/web
            - --replica=$(REPLICA)
            - --replicas=2
            - --listen=:8080
          env:
            - {name: VAULT_ADDR, value: "https://vault.vault.svc:8200"}
            - {name: VAULT_CACERT, value: /etc/files/vault-tls.crt}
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
            - {name: files, mountPath: /etc/files, readOnly: true}
            - {name: login, mountPath: /etc/login, readOnly: true}
      volumes:
        - name: files
          configMap: {name: files}
        - name: login  # This token is good only for Vault, and not for the API server.
          projected:
            sources:
              - serviceAccountToken: {audience: vault, expirationSeconds: 600, path: token}
