"""Give pods SPIFFE certificates and publish the trust bundle, on the official client.

Usage: python spiffe_signer.py TRUST_DOMAIN CA_CERTIFICATE CA_KEY

deploy/ has its RBAC and Deployment. To rotate the CA, replace the files and restart.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from control_loop import GROUP, log, run
from kubernetes import client, config

from k8scerts import ClusterTrustBundle, PodCertificateRequest, bundles, signing

SIGNER_NAME = "example.com/spiffe"
LEAF_LIFE = timedelta(days=1)


def publish(wanted: ClusterTrustBundle, overlap_until: datetime) -> None:
    api, where = client.CustomObjectsApi(), (GROUP, "v1", ClusterTrustBundle.plural)
    listed = api.list_cluster_custom_object(*where, field_selector=f"spec.signerName={SIGNER_NAME}")
    existing = map(ClusterTrustBundle.from_dict, listed["items"])
    now = datetime.now(UTC)
    plan = bundles.plan_publication(wanted, existing, now=now, overlap_until=overlap_until)
    for bundle in plan.create:
        api.create_cluster_custom_object(*where, bundle.to_dict())
    for bundle in plan.update:
        api.replace_cluster_custom_object(*where, bundle.metadata.name, bundle.to_dict())


def main(trust_domain: str, certificate: str, key: str) -> None:
    config.load_config()
    api = client.CustomObjectsApi()
    ca = signing.CertificateAuthority.from_pem(Path(certificate).read_text(), Path(key).read_text())
    signer = signing.Signer(SIGNER_NAME, signing.SpiffePolicy(trust_domain, lifetime=LEAF_LIFE), ca)
    wanted = bundles.build("roots", ca.anchor, signer_name=SIGNER_NAME).bundle
    # An earlier CA signed nothing after the rollout that started us, which an hour will cover.
    overlap_until = datetime.now(UTC) + LEAF_LIFE + timedelta(hours=1)

    def handle(pcr: PodCertificateRequest) -> None:
        outcome, meta = signer.sign(pcr, now=datetime.now(UTC)), pcr.metadata
        if outcome.changed:
            where = GROUP, "v1", meta.namespace, pcr.plural, meta.name
            api.replace_namespaced_custom_object_status(*where, outcome.body)
            log.info("%r is %s %s", meta.name, outcome.request.state, outcome.message)

    # Publishing comes first, so that no leaf is signed before its anchor is out.
    run(PodCertificateRequest, SIGNER_NAME, handle, lambda: publish(wanted, overlap_until))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
