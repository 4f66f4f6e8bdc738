"""What we say of a file of CAs, when no leaf is known."""

import pytest
from cryptography import x509

from k8scerts.lint._findings import Client
from k8scerts.lint.tls._anchors import trust_flaws
from tests.support.chains import TODAY, key_usage, make_ca, make_leaf

UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\x05\x00"), True
OTHER_KEY = x509.AuthorityKeyIdentifier(b"x" * 20, None, None), False


def working(*anchors):
    flaws = list(trust_flaws([anchor.certificate for anchor in anchors], TODAY))
    return [client for client in Client if all(flaw.spares(client) for flaw in flaws)]


@pytest.mark.parametrize(
    "changes",
    [
        {"days": (1, 99)},
        {"usage": key_usage(signs=True)},
        {"unknown": UNKNOWN},
        {"is_ca": None},
        {"issuers_id": OTHER_KEY},
    ],
)
def test_an_anchor_that_clients_refuse_is_not_said_to_work(changes):
    assert working(make_ca(**changes)) == []


def test_a_leaf_beside_a_sound_ca_does_no_harm():
    root = make_ca()
    assert working(root) == working(make_leaf(root), root) == list(Client)
