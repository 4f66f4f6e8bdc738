# Requesters run `user_certificate.py --ask`, and approvers run `kubectl certificate approve`.
# Someone in both groups needs no --ask, but can make a certificate for any user.
# Only approvers may delete, which lets the script remove a refused request. A requester who could
# delete might replace someone else's request just before it is approved.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: certificate-requesters
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [create, get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: certificate-requesters
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: certificate-requesters}
subjects:
  - {kind: Group, name: certificate-requesters}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: certificate-approvers
rules:
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, list, watch, delete]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests/approval]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [kubernetes.io/kube-apiserver-client]
    verbs: [approve]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: certificate-approvers
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: certificate-approvers}
subjects:
  - {kind: Group, name: certificate-approvers}
