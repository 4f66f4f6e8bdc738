"""The server's own certificate, and the certificates of its clients.

Upstream: `CommonNameUserConversion` in
staging/src/k8s.io/apiserver/pkg/authentication/request/x509/x509.go (Kubernetes).
"""

import ssl
from datetime import UTC, datetime
from pathlib import Path

from k8scerts.approval import approve
from k8scerts.bundles import verify_chain
from k8scerts.errors import PkiError
from k8scerts.models import CertificateSigningRequest, UserInfo
from k8scerts.pki import AlternativeNames
from k8scerts.policy import Template
from k8scerts.requesting import Credential, generate_key
from k8scerts.signing import CertificateAuthority, Signer
from k8scerts.testing._cluster import Cluster
from k8scerts.testing._makers import make_ca, make_csr

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME. A client's dates are judged by the cluster's clock.
_NO_CHECK_TIME = 0x200000
_SIGNER_NAME = "k8scerts.test/serving"


class _Loopback:
    """The policy that issues the server's own certificate."""

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template:
        names = AlternativeNames(dns_names=["localhost", "kubernetes"], ip_addresses=["127.0.0.1"])
        return Template(alternative_names=names, usages=["digital signature", "server auth"])


class Tls:
    """The server's side of TLS.

    Attributes:
        ca: The CA of the server's certificate. It is not the cluster's CA, because clients check
            the certificate by the real clock, and the cluster's clock may show any time.
    """

    def __init__(self, folder: Path) -> None:
        now = datetime.now(UTC)
        key = generate_key()
        self.ca = make_ca("k8scerts test server", now=now)
        request = approve(make_csr(signer_name=_SIGNER_NAME, key=key), now=now).request
        issued = Signer(_SIGNER_NAME, _Loopback(), self.ca).sign(request, now=now)
        (leaf,) = issued.request.chain
        # `ssl` reads a key only from a file. The folder is ours alone, and goes with the server.
        self._file = folder / "server.pem"
        self._file.write_text(Credential(key, leaf.pem).bundle_pem)
        self._contexts: dict[CertificateAuthority, ssl.SSLContext] = {}

    def context(self, client_ca: CertificateAuthority) -> ssl.SSLContext:
        """Return a server context that also accepts client certificates from this CA."""
        if client_ca not in self._contexts:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self._file)
            context.load_verify_locations(cadata=client_ca.pem)
            context.verify_mode = ssl.CERT_OPTIONAL
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
            self._contexts[client_ca] = context
        return self._contexts[client_ca]


def certificate_user(certificate: bytes, cluster: Cluster) -> UserInfo | None:
    """Return the user that a client certificate names, or None if it is not valid now."""
    try:
        chain = verify_chain(
            certificate, cluster.ca.certificate, now=cluster.now, usage="client auth"
        )
    except PkiError:
        return None
    subject = chain[0].subject
    if not subject.common_name:
        return None
    return UserInfo(username=subject.common_name, groups=subject.organizations)
