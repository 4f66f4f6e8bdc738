# Two pods that trust each other through the SPIFFE signer.
# They need no role: the kubelet asks for their certificates and reads the trust bundles.
# The trust bundle has a volume of its own, because a denied refresh freezes every file of a volume.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: server
  namespace: default
---
apiVersion: v1
kind: Pod
metadata:
  name: server
  namespace: default
  labels: {app: server}
spec:
  serviceAccountName: server
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    fsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: server
      image: k8scerts-examples:0.2.0
      args:
        - mtls_workload.py
        - serve
        - /run/identity
        - 0.0.0.0
        - "8443"
        - --allow=spiffe://corp.example/ns/default/sa/client
        - --trust=/run/trust/trust.pem
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: identity, mountPath: /run/identity, readOnly: true}
        - {name: trust, mountPath: /run/trust, readOnly: true}
  volumes:
    - name: identity
      projected:
        sources:
          - podCertificate:
              signerName: example.com/spiffe
              keyType: ECDSAP256
              credentialBundlePath: credentials.pem
    - name: trust
      projected:
        sources:
          - clusterTrustBundle:
              signerName: example.com/spiffe
              labelSelector: {}
              path: trust.pem
---
apiVersion: v1
kind: Service
metadata:
  name: server
  namespace: default
spec:
  selector: {app: server}
  ports:
    - port: 8443
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: client
  namespace: default
---
apiVersion: v1
kind: Pod
metadata:
  name: client
  namespace: default
  labels: {app: client}
spec:
  serviceAccountName: client
  automountServiceAccountToken: false
  restartPolicy: OnFailure
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    fsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: client
      image: k8scerts-examples:0.2.0
      args:
        - mtls_workload.py
        - call
        - /run/identity
        - server
        - "8443"
        - --allow=spiffe://corp.example/ns/default/sa/server
        - --trust=/run/trust/trust.pem
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: identity, mountPath: /run/identity, readOnly: true}
        - {name: trust, mountPath: /run/trust, readOnly: true}
  volumes:
    - name: identity
      projected:
        sources:
          - podCertificate:
              signerName: example.com/spiffe
              keyType: ECDSAP256
              credentialBundlePath: credentials.pem
    - name: trust
      projected:
        sources:
          - clusterTrustBundle:
              signerName: example.com/spiffe
              labelSelector: {}
              path: trust.pem
