"""The policy of spiffe_signer.py under kopf. It signs, and leaves publishing to others.

Usage: TRUST_DOMAIN=... CA_CERTIFICATE=... CA_KEY=... kopf run --standalone -A kopf_signer.py
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import kopf

import k8scerts
from k8scerts import signing

ca = signing.CertificateAuthority.from_pem(
    Path(os.environ["CA_CERTIFICATE"]).read_text(), Path(os.environ["CA_KEY"]).read_text()
)
signer = signing.Signer("example.com/spiffe", signing.SpiffePolicy(os.environ["TRUST_DOMAIN"]), ca)


@kopf.on.startup()
def configure(settings: kopf.OperatorSettings, **_: Any) -> None:
    settings.scanning.disabled = True  # It needs no rights on namespaces, CRDs or events.
    settings.posting.enabled = False
    settings.watching.server_timeout = 60


# Any other kind of handler would keep its progress in annotations.
@kopf.on.event("certificates.k8s.io", "v1", "podcertificaterequests")
def sign(body: kopf.Body, type: str | None, patch: kopf.Patch, logger: Any, **_: Any) -> None:  # noqa: A002
    if type == "DELETED":
        return
    try:
        request = k8scerts.PodCertificateRequest.from_client(body)
        outcome = signer.sign(request, now=datetime.now(UTC))
    except k8scerts.K8sCertsError as error:
        # The cleaner removes it within 20 minutes, and the kubelet then asks again.
        logger.warning("left pending: %s", error)
        return
    if outcome.changed:
        # kopf sends nothing but the status to /status, so resourceVersion cannot guard it.
        # Replicas are still safe: the server refuses any change to a decided request.
        patch.status.update(outcome.patch["status"])
