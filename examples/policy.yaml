# Each service account may get serving certificates for the Services of its own namespace.
apiVersion: k8scerts/v1
kind: Policy
rules:
  - name: own-namespace
    requesters:
      serviceAccounts: ["*/*"]
    subjects:
      - {}
      - commonName: "*.{namespace}.svc"
    dnsNames: ["*.{namespace}.svc", "*.{namespace}.svc.cluster.local"]
    required: [dnsNames]
    usages: [digital signature, key encipherment, server auth]
    maxLifetime: 720h
