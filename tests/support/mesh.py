"""Pods under a simulated kubelet, whose certificates are valid by the real clock."""

import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from k8scerts import ClusterTrustBundle, policy, signing, testing, workload

SIGNER = "example.com/spiffe"
WEB, DB = (f"spiffe://corp.example/ns/shop/sa/{name}" for name in ("web", "db"))
RULES = policy.from_yaml("""
apiVersion: k8scerts/v1
kind: Policy
podRules:
  - name: mesh
    requesters: {serviceAccounts: ["*/*"]}
    uris: ["spiffe://corp.example/ns/{namespace}/sa/{serviceAccount}"]
    dnsNames: ["{serviceAccount}.{namespace}.svc", localhost]
    usages: [digital signature, client auth, server auth]
    lifetime: 24h
""")


class Mesh:
    def __init__(self, folder):
        self.folder = folder
        self.cluster = testing.Cluster(now=datetime.now(UTC) - timedelta(hours=12))
        self.ca = testing.make_ca(now=self.cluster.now)
        self.cluster.create(testing.make_bundle(self.ca, signer_name=SIGNER))

    def sign(self):
        self.cluster.run_signers(signing.Signer(SIGNER, RULES, self.ca, refresh_fraction=0.05))

    def refresh(self):
        self.cluster.advance(timedelta(hours=2))
        self.sign()

    def change_ca(self):
        """After this, nothing that was read before is of any use."""
        (bundle,) = self.cluster.list(ClusterTrustBundle)
        self.ca = testing.make_ca(now=self.cluster.now)
        self.cluster.update(
            bundle.to_dict() | {"spec": {"signerName": SIGNER, "trustBundle": self.ca.pem}}
        )
        self.refresh()

    def start(self, name, namespace="shop", **paths):
        """The folder has a volume `identity` and a volume `trust`."""
        own = {"signerName": SIGNER, "keyType": "ECDSAP256"}
        sources = {
            "identity": {
                "podCertificate": own | (paths or {"credentialBundlePath": "credentials.pem"})
            },
            "trust": {
                "clusterTrustBundle": {
                    "signerName": SIGNER,
                    "labelSelector": {},
                    "path": "trust.pem",
                }
            },
        }
        volumes = [
            {"name": key, "projected": {"sources": [source]}} for key, source in sources.items()
        ]
        pod = self.cluster.run_pod(
            {
                "kind": "Pod",
                "metadata": {"name": name, "namespace": namespace},
                "spec": {"serviceAccountName": name, "volumes": volumes},
            }
        )
        self.sign()
        (folder := self.folder / namespace / name).mkdir(parents=True)
        for volume in sources:
            pod.mount(folder / volume, volume)
        return folder

    def identity(self, name, namespace="shop"):
        return identity_in(self.start(name, namespace))


def identity_in(folder, **options):
    return workload.Identity(folder / "identity", trust=folder / "trust/trust.pem", **options)


def ends(client_context, server_context, **options):
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = client_context.wrap_bio(to_client, to_server, **options)
    return client, server_context.wrap_bio(to_server, to_client, server_side=True)


def connect(client_context, server_context, **options):
    client, server = ends(client_context, server_context, **options)
    for side in (client, server) * 2:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    client.write(b"ping")
    assert server.read() == b"ping"
    return client, server
