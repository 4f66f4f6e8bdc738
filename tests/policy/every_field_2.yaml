# A k8scerts/v1 document with every field that every_field.yaml lacks. Every later release must read
# it the same way: add a new file for new fields, and never change this one.
apiVersion: k8scerts/v1
kind: Policy
never:
  users: ["system:**"]
  groups: ["system:**", "kubeadm:cluster-admins"]
  dnsNames: ["**.default.svc", vault.corp.example]
  emailAddresses: [root@corp.example]
  uris: ["spiffe://corp.example/admin/**"]
  ipNetworks: [10.96.0.0/12]
rules:
  - name: people
    requesters:
      users: ["oidc:*"]
      groups: ["team-*"]
      except: {users: ["oidc:guest-*"], groups: [contractors]}
    subjects:
      - commonName: "user:{username+}"
        countries: [PT]
        provinces: ["*"]
        localities: ["*"]
        streetAddresses: ["**"]
        postalCodes: ["4*"]
        serialNumber: "*"
    required: [countries, provinces, localities, streetAddresses, postalCodes, serialNumber]
    usages: [client auth]
  - name: tenants
    requesters:
      serviceAccounts: ["team-*/*"]
      nodes: ["edge-*"]
      namespaces:
        - matchLabels: {tier: tenant}
          matchExpressions: [{key: stage, operator: NotIn, values: [closed]}]
      except:
        serviceAccounts: ["*/default"]
        nodes: [edge-0]
        namespaces: [{matchLabels: {frozen: "true"}}]
    dnsNames: ["*.corp.example", "web-*.{namespace}.svc"]
    uris: ["spiffe://corp.example/**"]
    emailAddresses: ["*@corp.example"]
    ipNetworks: [10.0.0.0/8]
    usages: [server auth]
podRules:
  - name: mesh
    requesters: {serviceAccounts: ["*/*"], except: {serviceAccounts: ["kube-*/*"]}}
    subject: {commonName: "{serviceAccount}", organizations: ["{namespace}"]}
    dnsNames: ["{pod}.{node+}.example"]
    uris: ["spiffe://corp.example/ns/{namespace}/sa/{serviceAccount}"]
    usages: [client auth, server auth]
    keyTypes: [ECDSAP256]
tests:
  - name: a person
    requester: {user: "oidc:ana@corp.example", groups: [staff]}
    request:
      commonName: "user:oidc:ana@corp.example"
      countries: [PT]
      provinces: [Norte]
      localities: [Porto]
      streetAddresses: ["R. do Ouro, 1"]
      postalCodes: ["4000"]
      serialNumber: "7"
      usages: [client auth]
      lifetime: 1h
      keyAlgorithm: RSA
      keyBits: 3072
    expect: allowed
    rule: people
  - name: a tenant by its label
    requester: {serviceAccount: shop/web, namespaceLabels: {tier: tenant}}
    request:
      dnsNames: [web-1.shop.svc]
      uris: ["spiffe://corp.example/shop"]
      emailAddresses: [shop@corp.example]
      ipAddresses: [10.0.0.1]
      usages: [server auth]
    expect: allowed
  - name: what is never given
    requester: {serviceAccount: team-a/web, namespaceLabels: {}}
    request: {dnsNames: [vault.corp.example], usages: [server auth]}
    expect: denied
    rule: tenants
  - name: a node has no namespace
    requester: {node: edge-1}
    request: {organizations: [x], organizationalUnits: [z], usages: [server auth]}
    expect: pending
  - name: a pod
    requester: {serviceAccount: shop/web}
    pod: {name: web-0, node: n1.lan, keyType: ECDSAP256}
    expect: allowed
    names:
      commonName: web
      organizations: [shop]
      dnsNames: [web-0.n1.lan.example]
      uris: ["spiffe://corp.example/ns/shop/sa/web"]
