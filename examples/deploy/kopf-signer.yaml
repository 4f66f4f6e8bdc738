# Run this or spiffe-signer.yaml, but not both: they have the same signer name.
apiVersion: v1
kind: Namespace
metadata:
  name: kopf-signer
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kopf-signer
  namespace: kopf-signer
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kopf-signer
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [podcertificaterequests]
    verbs: [get, list, watch]
  - apiGroups: [certificates.k8s.io]
    resources: [podcertificaterequests/status]
    verbs: [patch]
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
  name: kopf-signer
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: kopf-signer}
subjects:
  - {kind: ServiceAccount, name: kopf-signer, namespace: kopf-signer}
---
# RBAC lets the signer delete any bundle, the API server's too. This holds it to its own.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: kopf-signer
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
      expression: request.userInfo.username == "system:serviceaccount:kopf-signer:kopf-signer"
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
  name: kopf-signer
spec:
  policyName: kopf-signer
  validationActions: [Deny]
---
# The signer keeps its CAs here. Whoever can read it can pose as any pod.
apiVersion: v1
kind: Secret
metadata:
  name: authorities
  namespace: kopf-signer
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: authorities
  namespace: kopf-signer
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
  namespace: kopf-signer
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: authorities}
subjects:
  - {kind: ServiceAccount, name: kopf-signer, namespace: kopf-signer}
---
# Prometheus finds the pods by this Service, also while they are not ready.
apiVersion: v1
kind: Service
metadata:
  name: kopf-signer
  namespace: kopf-signer
  labels: {app: kopf-signer}
  annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: kopf-signer}
  ports:
    - {name: http, port: 8080}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kopf-signer
  namespace: kopf-signer
spec:
  replicas: 1
  selector:
    matchLabels: {app: kopf-signer}
  template:
    metadata:
      labels: {app: kopf-signer}
    spec:
      serviceAccountName: kopf-signer
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: k8scerts-examples:0.2.0
          args:
            - -m
            - kopf
            - run
            - --standalone
            - --all-namespaces
            - kopf_signer.py
          env:
            - name: POD_ID  # Without it kopf asks for a user name, which the image lacks.
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - {name: TRUST_DOMAIN, value: corp.example}
            - {name: CA_STORE, value: "secret:kopf-signer/authorities"}
            - {name: LISTEN, value: ":8080"}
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
