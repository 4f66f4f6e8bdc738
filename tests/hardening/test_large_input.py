"""Inputs of 1 MiB on which a careless reader is quadratic: it would take hours, and not fail.

Nothing here is timed. `nox -s bench -- hostile` shows that the time is linear.
"""

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from k8scerts import DecodeError, PkiError, from_dict, pki, testing
from k8scerts.pki.reading import _der as der
from tests.support.hostile import SHAPES


@pytest.mark.parametrize("shape", SHAPES)
def test_it_ends_with_a_short_answer(shape):
    assert 0 < len(repr(SHAPES[shape](1024 * 1024))) < 500_000


def test_a_huge_rsa_key_is_refused_before_any_arithmetic(monkeypatch):
    monkeypatch.delattr(rsa, "RSAPublicNumbers")
    identifier = der.sequence(der.element(der.OID, der.oid("1.2.840.113549.1.1.1")), der.NULL)
    numbers = der.sequence(der.natural(2**1_000_000 + 1), der.natural(65537))
    key = pki.KeyInfo.from_der(der.sequence(identifier, der.bits(numbers)))
    with pytest.raises(PkiError, match="1000001 bits"):
        key.to_cryptography()


def test_huge_numbers_and_endless_nesting_are_decode_errors():
    body, loop = testing.make_csr().to_dict(), []
    loop.append(loop)
    for part in ({"metadata": {"generation": 10**5000}}, {"future": loop}):
        with pytest.raises(DecodeError):
            from_dict(body | part)
