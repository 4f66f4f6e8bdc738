"""A pod's files with no cluster and no kubelet, for a test or a laptop."""

import functools
import os
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import attrs

from k8scerts._common.arguments import positive, strings
from k8scerts.errors import ArgumentError
from k8scerts.models import PodCertificateRequest
from k8scerts.policy import Decision, SpiffePolicy, Template
from k8scerts.requesting import Credential, generate_key
from k8scerts.signing import CertificateAuthority, Issued, Signer
from k8scerts.testing._makers import make_ca, make_pcr
from k8scerts.workload import Identity

_SIGNER = "example.com/test"


def make_identity(
    folder: str | os.PathLike[str],
    namespace: str,
    service_account: str,
    *,
    trust_domain: str = "corp.example",
    dns_names: Iterable[str] = (),
    lifetime: timedelta = timedelta(days=30),
    ca: CertificateAuthority | None = None,
) -> Identity:
    """Write a service account's `credentials.pem` and `trust.pem`, and return their `Identity`.

    The certificate is valid from now by the real clock, since that is what TLS reads.

    Args:
        folder: Where to write. It is made if it is missing, and the two files are replaced.
        namespace: The namespace of the service account.
        service_account: The name of the service account.
        trust_domain: The trust domain in the certificate's SPIFFE ID.
        dns_names: DNS names to put in the certificate beside that ID. A gRPC server needs one.
        lifetime: How long the certificate is valid: from an hour to 91 days, as for a pod.
        ca: The CA that signs, and that the identity trusts. By default, all the identities that a
            process makes share one, so they trust each other. Its key is never written.

    Raises:
        InvalidError: No pod could have that namespace, account or lifetime.
        ArgumentError: A DNS name or the trust domain is malformed.

    Examples:
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     web = make_identity(folder, "shop", "web")
        ...     context = web.client_context(allow="spiffe://corp.example/ns/shop/sa/db")
        ...     sorted(os.listdir(folder))
        ['credentials.pem', 'trust.pem']
    """
    ca = ca or _shared_ca()
    key = generate_key()
    request = make_pcr(
        _SIGNER,
        namespace=namespace,
        service_account_name=service_account,
        max_expiration_seconds=int(positive(lifetime).total_seconds()),
        key=key,
    )
    policy = _WithDNSNames(SpiffePolicy(trust_domain, lifetime=lifetime), strings(dns_names))
    outcome = Signer(_SIGNER, policy, ca).sign(request, now=datetime.now(UTC))
    if not isinstance(outcome, Issued):
        raise ArgumentError(f"no pod could have this identity: {outcome.message}")

    Path(folder).mkdir(parents=True, exist_ok=True)
    chain = outcome.request.status.certificate_chain
    _replace(Path(folder, "credentials.pem"), Credential(key, chain).bundle_pem)
    _replace(Path(folder, "trust.pem"), ca.anchor.pem)
    return Identity(folder)


@functools.cache
def _shared_ca() -> CertificateAuthority:
    return make_ca("k8scerts test CA", now=datetime.now(UTC))


@attrs.frozen
class _WithDNSNames:
    """A policy that adds DNS names to what a `SpiffePolicy` issues."""

    policy: SpiffePolicy
    dns_names: tuple[str, ...]

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        decision = self.policy.decide_pod(pcr)
        if not isinstance(decision, Template):
            return decision
        names = attrs.evolve(decision.alternative_names, dns_names=self.dns_names)
        return attrs.evolve(decision, alternative_names=names)


def _replace(path: Path, text: str) -> None:
    """Write a file in one step, so that no reader sees a part. Only its owner may read it."""
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        draft.write(text)
    Path(draft.name).replace(path)
