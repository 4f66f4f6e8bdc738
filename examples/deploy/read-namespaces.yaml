# Apply this only if your policy selects namespaces by their labels. Keep the subject that you run.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: k8scerts-read-namespaces
rules:
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: k8scerts-read-namespaces
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: k8scerts-read-namespaces}
subjects:
  - {kind: ServiceAccount, name: csr-controller, namespace: csr-controller}
  - {kind: ServiceAccount, name: vault-signer, namespace: vault-signer}
  - {kind: ServiceAccount, name: spiffe-signer, namespace: spiffe-signer}
  - {kind: ServiceAccount, name: kopf-signer, namespace: kopf-signer}
