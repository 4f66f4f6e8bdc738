# Set the trust domain. The signer makes its own CA, unless you fill the Secret before it starts.
# If you give --signer, put that name in the role and in the admission policy too.
apiVersion: v1
kind: Namespace
metadata:
  name: spiffe-signer
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: spiffe-signer
  namespace: spiffe-signer
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: spiffe-signer
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [podcertificaterequests]
    verbs: [get, list, watch]
  - apiGroups: [certificates.k8s.io]
    resources: [podcertificaterequests/status]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [example.com/spiffe]
    verbs: [sign]
  - apiGroups: [certificates.k8s.io]
    resources: [clustertrustbundles]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [example.com/spiffe]
    verbs: [attest]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: spiffe-signer
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: spiffe-signer}
subjects:
  - {kind: ServiceAccount, name: spiffe-signer, namespace: spiffe-signer}
---
# RBAC lets the signer delete any bundle, the API server's too. This holds it to its own.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: spiffe-signer
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [certificates.k8s.io]
        apiVersions: ["*"]
        resources: [clustertrustbundles]
        operations: [CREATE, UPDATE, DELETE]
  matchConditions:
    - name: from-the-signer
      expression: request.userInfo.username == "system:serviceaccount:spiffe-signer:spiffe-signer"
  validations:
    - message: this account may write only the bundles of example.com/spiffe
      reason: Forbidden
      expression: >-
        [object, oldObject].all(bundle, bundle == null ||
          (has(bundle.spec.signerName) && bundle.spec.signerName == "example.com/spiffe"))
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: spiffe-signer
spec:
  policyName: spiffe-signer
  validationActions: [Deny]
---
# The signer keeps its CAs here. Whoever can read it can pose as any pod.
apiVersion: v1
kind: Secret
metadata:
  name: authorities
  namespace: spiffe-signer
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: authorities
  namespace: spiffe-signer
rules:
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [authorities]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: authorities
  namespace: spiffe-signer
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: authorities}
subjects:
  - {kind: ServiceAccount, name: spiffe-signer, namespace: spiffe-signer}
---
# Prometheus finds the pods by this Service, also while they are not ready.
apiVersion: v1
kind: Service
metadata:
  name: spiffe-signer
  namespace: spiffe-signer
  labels: {app: spiffe-signer}
  annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: spiffe-signer}
  ports:
    - {name: http, port: 8080}
---
# A StatefulSet gives each replica its number, by which they share the work.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: spiffe-signer
  namespace: spiffe-signer
spec:
  replicas: 2  # Change --replicas below with it.
  serviceName: spiffe-signer
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: spiffe-signer}
  template:
    metadata:
      labels: {app: spiffe-signer}
    spec:
      serviceAccountName: spiffe-signer
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: k8scerts-examples:0.2.0
          args:
            - spiffe_signer.py
            - corp.example
            - secret:spiffe-signer/authorities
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
