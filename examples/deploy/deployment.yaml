# Build the image from the Containerfile beside this, and give it a CA:
#   kubectl -n spiffe-signer create secret tls ca --cert ca.crt --key ca.key
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spiffe-signer
  namespace: spiffe-signer
spec:
  replicas: 2
  # On a rotation, a replica with the old CA must not outlive the start of one with the new:
  # it would withdraw the new anchor.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app: spiffe-signer
  template:
    metadata:
      labels:
        app: spiffe-signer
    spec:
      serviceAccountName: spiffe-signer
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: signer
          image: spiffe-signer:0.1.0
          args: [corp.example, /etc/ca/tls.crt, /etc/ca/tls.key]
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: ca, mountPath: /etc/ca, readOnly: true}
      volumes:
        - name: ca
          secret:
            secretName: ca
            defaultMode: 0440
