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
        folder: It is made if need be. The two files are replaced if they are there.
        namespace: That of the service account.
        service_account: Its name.
        trust_domain: The first part of its SPIFFE ID.
        dns_names: Names to give it beside that ID, as a gRPC server needs.
        lifetime: From an hour to 91 days, as for a pod.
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
    ca, key = ca or _shared_ca(), generate_key()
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
    policy: SpiffePolicy
    dns_names: tuple[str, ...]

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        answer = self.policy.decide_pod(pcr)
        if not isinstance(answer, Template):
            return answer
        names = attrs.evolve(answer.alternative_names, dns_names=self.dns_names)
        return attrs.evolve(answer, alternative_names=names)


def _replace(path: Path, text: str) -> None:
    """The file appears whole, and only its owner may read it."""
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        draft.write(text)
    Path(draft.name).replace(path)
