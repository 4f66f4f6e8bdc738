# A k8scerts/v1 document with every field. Every later release must read it the same way: add a
# new file for new fields, and never change this one.
apiVersion: k8scerts/v1
kind: Policy
rules:
  - name: everything
    requesters:
      users: [alice]
      groups: [developers]
      serviceAccounts: [shop/*, "*/web"]
      nodes: ["*"]
    subjects:
      - commonName: "{username}"
        organizations: [shop]
        organizationalUnits: ["*"]
        countries: [PT]
        provinces: [Norte]
        localities: [Porto]
        streetAddresses: [Rua 1]
        postalCodes: ["4000"]
        serialNumber: "*"
    dnsNames: ["**.corp.example"]
    wildcardDnsNames: ["*.apps.example"]
    uris: ["spiffe://corp.example/user/{username}"]
    emailAddresses: ["{username}@corp.example"]
    ipNetworks: [10.0.0.0/8, "fd00::/8"]
    usages: [digital signature, client auth]
    required: [commonName, organizations, organizationalUnits, dnsNames, emailAddresses,
               ipAddresses, uris, expirationSeconds]
    keyAlgorithms: [RSA, ECDSA, Ed25519, ML-DSA]
    minRsaBits: 3072
    maxRsaBits: 4096
    minEcdsaBits: 256
    maxEcdsaBits: 384
    minLifetime: 1h30m
    maxLifetime: 30d
  - name: defaults
    requesters: {serviceAccounts: ["*/*"]}
    dnsNames: ["{serviceAccount}.{namespace}.svc"]
    usages: [server auth]
  - name: nodes
    requesters: {nodes: ["*"]}
    dnsNames: ["{node}"]
    usages: [server auth]
podRules:
  - name: everything
    requesters: {users: [bob], groups: [ops], serviceAccounts: [shop/*], nodes: [edge-1]}
    subject: {commonName: "{username}", organizations: ["{namespace}"]}
    dnsNames: ["{pod}.{node}.example"]
    emailAddresses: ["{serviceAccount}@corp.example"]
    uris: ["spiffe://corp.example/ns/{namespace}/sa/{serviceAccount}"]
    usages: [digital signature, client auth, server auth]
    keyTypes: [ECDSAP256, Ed25519, MLDSA65]
    lifetime: 12h
  - name: defaults
    requesters: {serviceAccounts: ["*/*"]}
    dnsNames: ["{serviceAccount}.{namespace}.svc"]
    usages: [server auth]
