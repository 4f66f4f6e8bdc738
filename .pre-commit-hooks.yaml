- id: k8scerts
  name: k8scerts validate
  description: Check Kubernetes certificate objects and volumes as kube-apiserver would.
  entry: k8scerts validate --skip-unrelated
  language: python
  types_or: [yaml, json]
  # One process, so that a selector can see the bundles in the other files.
  require_serial: true
