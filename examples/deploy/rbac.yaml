# The rules are those of apiserver.least_role for "pcr-signer" and "bundle-publisher".
# kopf_signer.py needs "patch" where spiffe_signer.py has "update".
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
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: spiffe-signer
subjects:
  - kind: ServiceAccount
    name: spiffe-signer
    namespace: spiffe-signer
