# The service accounts of these namespaces may get serving certificates for their own Services.
# Do not list `default`: the API server's name is kubernetes.default.svc.
apiVersion: k8scerts/v1
kind: Policy
rules:
  - name: own-namespace
    requesters:
      serviceAccounts: ["shop/*", "bank/*"]
    subjects:
      - {}
      - commonName: "*.{namespace}.svc"
    dnsNames: ["*.{namespace}.svc", "*.{namespace}.svc.cluster.local"]
    required: [dnsNames]
    usages: [digital signature, key encipherment, server auth]
    maxLifetime: 720h
