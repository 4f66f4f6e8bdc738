# A pod that gets a certificate from the signer, and the anchors to check its peers with.
apiVersion: v1
kind: Pod
metadata:
  name: web
spec:
  containers:
    - name: web
      image: web:1
      volumeMounts:
        - {name: identity, mountPath: /run/identity, readOnly: true}
  volumes:
    - name: identity
      projected:
        sources:
          - podCertificate:
              signerName: example.com/spiffe
              keyType: ECDSAP256
              credentialBundlePath: credentials.pem
          - clusterTrustBundle:
              signerName: example.com/spiffe
              labelSelector: {}
              path: trust.pem
