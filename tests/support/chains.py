"""Chains that are sound but for one thing, and are valid by the real clock."""

from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509

from k8scerts import pki, requesting
from tests.support.objects import DAY, certificate, dns, key_pem

TODAY = datetime.now(UTC)
SERVER, CLIENT = x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH


class Holder(NamedTuple):
    certificate: pki.Certificate
    key: object

    @property
    def pem(self):
        return self.certificate.pem

    @property
    def key_pem(self):
        return key_pem(self.key)


def key_usage(*, signs=False, enciphers=False, issues=False):
    return x509.KeyUsage(signs, False, enciphers, False, False, issues, False, False, False), True


def purposes(*oids):
    return x509.ExtendedKeyUsage(oids), False


def make(subject, issuer=None, *, key=None, days=(-1, 99), **changes):
    """A change replaces the extension of its name, and None leaves it out."""
    key = key or requesting.generate_key()
    issuers_key = (issuer.key if issuer else key).public_key()
    extensions = {
        "own_id": (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        "issuers_id": (x509.AuthorityKeyIdentifier.from_issuer_public_key(issuers_key), False),
    } | changes
    start, end = (TODAY + number * DAY for number in days)
    present = filter(None, extensions.values())
    return Holder(certificate(subject, *present, key=key, issuer=issuer, start=start, end=end), key)


def make_ca(subject="CN=root", issuer=None, **changes):
    usual = {"is_ca": (x509.BasicConstraints(True, None), True), "usage": key_usage(issues=True)}
    return make(subject, issuer, **usual | changes)


def make_leaf(issuer, subject="CN=web", **changes):
    return make(subject, issuer, **{"names": dns("web.example")} | changes)
