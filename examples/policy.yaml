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
tests:
  - name: own name
    requester: {serviceAccount: shop/web}
    request: {commonName: web.shop.svc, dnsNames: [web.shop.svc], usages: [server auth]}
    expect: allowed
  - name: another namespace's name
    requester: {serviceAccount: bank/web}
    request: {dnsNames: [web.shop.svc], usages: [server auth]}
    expect: denied
